/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A fetch in flight. fetch.c manages its folios and its waiters, and source.c decides where its
 * bytes come from. queue.c decides when it starts, and peer.c or server.c then reads the bytes.
 *
 * A block has at most one fetch, which all of the block's readers share. A fetch works in rounds.
 * Each round reads the folios that the fetch has when it asks a peer or the server for them. Folios
 * that are added later wait for the next round. A commit that makes a round's bytes stale
 * "overtakes" it.
 *
 * A round goes through these stages. It skips the search if its stream has an upstream node.
 *
 *	searching --+--> queued for the peers ---> reading from a peer
 *		    |					| if that fails
 *		    +--> queued for the server <--------+
 *				|
 *				+--> reading from the server
 *
 * Each stage is made of steps, which run one at a time. A step ends by handing the fetch on, to a
 * queue, a call or a workqueue, and must not touch the fetch after that.
 */
#ifndef COOP_READ_FLIGHT_H
#define COOP_READ_FLIGHT_H

#include "inode/object.h"
#include "locate/search.h"
#include "locate/wait.h"

/* How often an overtaken round starts again before the file counts as contended. */
#define COOP_RESTARTS_MAX 2
/* After this many chains have led nowhere, a fetch asks not to be referred any more. */
#define COOP_CHAIN_BREAKS_MAX 2
/* The most blocks that one call reads from the server. NFS's largest call is 1 MiB. */
#define COOP_RUN_MAX (SZ_1M / COOP_BLOCK_SIZE)

struct coop_fetch;
typedef void coop_step_fn(struct coop_fetch *fetch);

/* A fetch's place with the volume's scheduler, whose lock guards changes to these fields. */
struct coop_fetch_turn {
	struct list_head link;		/* in a queue, in the ready list, or in a new batch */
	u64 serial;
	struct coop_queue *queue;	/* the queue that the fetch waits in, or NULL */
	bool urgent;			/* a program is probably waiting for it */
	bool followed;			/* a peer has waited for it */
	bool leading;			/* that peer is streaming the file */
	bool in_peers;			/* it has room in the peers' window */
	bool in_server;			/* it has room in the server's window */
	u32 bytes;			/* how much room that is */
	u64 entered;			/* when it got the room */
};

/* What one search has tried. A new search starts with zeroes. */
struct coop_fetch_tries {
	unsigned int avoided;		/* how many slow peers it has passed over */
	u16 slow_peer;			/* the last of those, or the head that wants a sample */
	u32 slow_ticket;		/* of the signpost to that peer */
	bool takes_any;			/* even a slow peer is better than the server */
	u64 head_rate;			/* the rate of the head that wants a sample, or 0 */
	unsigned int referrals;		/* how often it has been sent on to another source */
	bool in_chain;			/* it has reached its source with a chain ticket */
	bool unposted;			/* it has added no signposts yet */
	bool asked_holder;		/* no signpost led to the block, so its writer is asked */
	bool replaces;			/* see struct coop_applicant */
	bool asked_again;		/* a peer that is relaying has had its second chance */
	unsigned long grace;		/* if not 0, a late peer is asked again until this time */
};

struct coop_fetch {
	struct coop_object *obj;
	struct coop_view *view;		/* NULL if the file is not shared */
	struct coop_job *job;		/* of the reader that has started it, or NULL */
	u64 block;
	struct coop_wait wait;
	struct coop_fetch_turn turn;

	/*
	 * Guarded by obj->lock. Each entry of @folio, and each bit of @wanted and @reading, stands
	 * for a page of the block. So a large folio has several of each.
	 */
	struct folio *folio[COOP_BLOCK_PAGES];
	unsigned long wanted;		/* the pages for the next round */
	unsigned long reading;		/* the pages of this round that are not filled yet */
	u32 filled;			/* a hint: the offset up to which pages can be passed on */
	bool overtaken;			/* this round's bytes are out of date */
	struct file *next_file;		/* the newest reader's lower file, for the next round */
	bool denied;			/* some reader may not be served by peers */
	unsigned long access_epoch;	/* the oldest epoch among the readers' handles */
	bool whole;			/* the fetch makes a copy of the whole block */
	bool needed;			/* some reader would not ask for its folios again */
	bool streaming;			/* a sequential reader started it; never changes */
	u32 former_ticket;		/* the ticket from before the fetch stepped back, or 0 */
	struct coop_referral referral;	/* for the first follower that comes after that */
	bool referred;			/* any further follower has to search again */

	/* The fields below need no lock, because the steps of a fetch run one at a time. */
	struct work_struct work;
	coop_step_fn *step;
	struct file *file;		/* NULL while no reader has a lower file */
	struct coop_search search;	/* its cause is counted if the server is read */
	struct coop_fetch_tries tries;
	bool walking;			/* @search has been started */
	bool yielded;			/* see coop_round_yield() */
	bool stepped_back;
	bool was_in_cycle;		/* a probe has found it waiting for itself */
	bool was_damaged;		/* a peer's bytes have failed their checksum */
	unsigned int chain_breaks;	/* how often a chain has not led to the block */
	unsigned int pauses;		/* how often it has then waited before a new search */
	bool cache_only_tried;
	unsigned int restarts;		/* consecutive rounds that were overtaken */
	unsigned long began;		/* when the first of those rounds got room in a window */
	struct coop_version version;	/* the object's version when the round began */
	bool settled;			/* coop_state_settled() at that time */
	bool no_relabelled;		/* refuse relabelled pages from peers */
	u32 expiry_ms;			/* from the peer's reply; see coop_object_filled() */
	loff_t pos;			/* the round reads @len bytes from here */
	size_t len;
	size_t done;			/* the bytes that the round has got so far */
	u32 inflow;			/* the bytes of this call that are in the node's inflow */
	long result;
	ktime_t asked;			/* when the peer or the server was asked */
	struct coop_fetch *next;	/* the next block of the same call to the server */
	struct bio_vec *run_bvec;	/* the pages of that call, in its first fetch */
	struct page *spare[COOP_BLOCK_PAGES];	/* for the gaps between the folios */
	unsigned int nr_bvecs;
	struct bio_vec bvec[COOP_BLOCK_PAGES];
	bool summed;			/* @sums has the checksums of the round's bytes */
	__le32 sums[COOP_SUMS_MAX];
	struct kiocb iocb;
};

static inline struct coop_node *coop_fetch_node(const struct coop_fetch *fetch)
{
	return coop_object_node(fetch->obj);
}

/* Returns how many of the round's bytes lie within the size of its version. */
static inline size_t coop_round_expected(const struct coop_fetch *fetch)
{
	return clamp_t(s64, fetch->version.size - fetch->pos, 0, fetch->len);
}

/* Returns a bit for each 4 KiB of the round, as in a signpost. The round must expect bytes. */
static inline u64 coop_round_needs(const struct coop_fetch *fetch)
{
	return coop_page_bits(fetch->pos % COOP_BLOCK_SIZE, coop_round_expected(fetch));
}

/* Returns the pages that the round's signposts must promise. */
static inline u64 coop_round_offers(const struct coop_fetch *fetch)
{
	return READ_ONCE(fetch->whole) ? ~0ULL : coop_round_needs(fetch);
}

/* Run @step from a workqueue, where it may wait for the server. */
static inline void coop_fetch_continue(struct coop_fetch *fetch, coop_step_fn *step)
{
	fetch->step = step;
	queue_work(coop_server_wq, &fetch->work);
}

/* fetch.c */
/* Start or restart a round. Returns false, and sets search.cause, if peers may not be asked. */
bool coop_round_begin(struct coop_fetch *fetch);
/* Get a round that has begun ready to be read. Returns false after ending it instead. */
bool coop_round_prepare(struct coop_fetch *fetch);
/* Point @fetch->bvec at the round's pages, from byte @fetch->done of the round up to byte @end. */
void coop_round_map(struct coop_fetch *fetch, size_t end);
/* Count @bytes more of the round as received from @source. */
void coop_round_received(struct coop_fetch *fetch, enum coop_stat source, size_t bytes);
/* Hand the pages among the round's first @received bytes to the peers that are waiting for them. */
void coop_round_advance(struct coop_fetch *fetch, size_t received);
/* End a round with the @fetch->done bytes that it has received. This may wait for the server. */
void coop_round_end(struct coop_fetch *fetch, int error);
/* End a round without reading. This never waits. */
void coop_round_abort(struct coop_fetch *fetch, int error);
/*
 * End a round of read-ahead unfilled and without an error, because a group wants the whole block.
 * The reader then misses again, and adds the other folios itself, in its own memory cgroup.
 */
void coop_round_yield(struct coop_fetch *fetch);
/* Add the signposts that the round's search has left out. COOP_NO_VERTEX stands for the server. */
void coop_round_post(struct coop_fetch *fetch, u16 source);
/* Do that, and record what the block has cost. */
void coop_round_record_source(struct coop_fetch *fetch, u16 source);

/* source.c; none of these steps waits for the server */
/* Start or continue the search for a round's bytes. */
coop_step_fn coop_source_find;
/* The fetch has been given room in the peers' window. */
coop_step_fn coop_source_admitted;
/* Read from the server although a peer has the block, and count that as @cause. */
void coop_source_divert(struct coop_fetch *fetch, enum coop_stat cause);
/* Refer the fetch's followers to its source, and search again later; see core/speed.h. */
coop_step_fn coop_source_step_back;

/* follow.c */
/* Returns the node that the fetch's stream follows. Its ticket is 0 if the fetch has to search. */
struct coop_link coop_follow_upstream(struct coop_fetch *fetch);
/* Whether coop_follow_upstream() will probably give a node when the fetch's turn comes. */
bool coop_follow_expected(struct coop_fetch *fetch);
/* Record where the search has ended. If that is a peer, describe this node in the @read for it. */
void coop_follow_asking(struct coop_fetch *fetch, struct coop_read *read);
void coop_follow_replied(struct coop_fetch *fetch, u32 chain_ticket);
/* Serve the requests again that have come before the fetches that they are to wait for. */
void coop_follow_wake_early(struct coop_scheduler *scheduler);
void coop_follow_init(struct coop_scheduler *scheduler);

/* peer.c */
/* Read the round from the node that the search has found. */
coop_step_fn coop_peer_read;
/* The round was a sample that the head of a chain asked for. Take over if the head is slow. */
void coop_peer_compare(struct coop_fetch *fetch);
/* Whether other sources are to be preferred to @peer at present. */
bool coop_peer_avoided(struct coop_peer *peer);
/* Whether the server is a better source than @peer, which is avoided. */
bool coop_peer_loses_to_server(struct coop_peer *peer, u64 server_rate);

/* server.c */
/* Read the rounds of @fetch and of the fetches linked to it. All have room in the window. */
coop_step_fn coop_server_read;
/*
 * Read one byte to see whether the server answers, and then run @step with @fetch->result set.
 * Only the fetch's own work item may call this.
 */
void coop_server_try(struct coop_fetch *fetch, coop_step_fn *step);

#endif
