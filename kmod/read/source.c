// SPDX-License-Identifier: GPL-2.0
/* Deciding where a round gets its bytes: from a cache-only object, a peer or the server. */
#include <linux/uio.h>

#include "inode/cache_only.h"
#include "inode/sums.h"
#include "read/fetch.h"
#include "read/queue.h"
#include "trace.h"

/* How often a fetch that has left a circle pauses for half a timeout, and searches again. */
#define PAUSES_MAX 6

/*
 * Fill the round from a cache-only object on this node, which counts as a local read. That object
 * keeps the block until the file's own object has all of it and can serve it to peers.
 */
static void read_cache_only(struct coop_fetch *fetch)
{
	bool whole = READ_ONCE(fetch->whole);
	size_t len = coop_round_expected(fetch);
	struct coop_object *cache_only;
	u64 block = fetch->block;
	struct iov_iter to;

	coop_round_map(fetch, len);
	iov_iter_bvec(&to, ITER_DEST, fetch->bvec, fetch->nr_bvecs, len);
	coop_sums_reserve(fetch->obj, block);
	fetch->summed = coop_object_keeps_sums(fetch->obj);
	cache_only = coop_cache_only_read(fetch->obj, &fetch->version, fetch->pos, &to,
					  fetch->summed ? fetch->sums : NULL);
	if (!cache_only) {
		fetch->cache_only_tried = true;
		return coop_source_find(fetch);
	}
	trace_coopfs_fetch(&fetch->obj->inode, fetch->pos, fetch->len, "foster");
	coop_round_record_source(fetch, COOP_NO_VERTEX);
	fetch->done = len;
	coop_round_end(fetch, 0);
	if (whole)
		coop_cache_only_release(cache_only, block);
	coop_object_put(cache_only);
}

static void use_server(struct coop_fetch *fetch)
{
	/* There is no lower file. The reader will open the file on the server and try again. */
	if (!fetch->file)
		return coop_round_abort(fetch, -EAGAIN);
	coop_follow_asking(fetch, NULL);
	coop_round_post(fetch, COOP_NO_VERTEX);
	coop_queue_for_server(fetch);
}

void coop_source_divert(struct coop_fetch *fetch, enum coop_stat cause)
{
	fetch->search.cause = cause;
	if (cause != COOP_FETCH_SAMPLED)
		coop_follow_asking(fetch, NULL);
	coop_queue_divert(fetch);
}

static void host_answered(struct coop_fetch *fetch)
{
	coop_search_reply(&fetch->search);
	coop_source_find(fetch);
}

static void ask_done(struct coop_call *call)
{
	coop_queue_step(container_of(call, struct coop_fetch, search.call), host_answered);
}

/* The search has found only slow peers. Choose between the last of them and the server. */
static void settle_for_slow(struct coop_fetch *fetch)
{
	struct coop_fetch_tries *tries = &fetch->tries;

	if (fetch->file && coop_peer_loses_to_server(coop_view_peer(fetch->view, tries->slow_peer),
						     coop_queue_server_rate(fetch)))
		return coop_source_divert(fetch, COOP_FALLBACK_SLOW);
	tries->takes_any = true;
	coop_walk_refer(&fetch->search.walk, &fetch->view->tree, tries->slow_peer,
			tries->slow_ticket);
	coop_queue_step(fetch, coop_source_find);
}

static void found_peer(struct coop_fetch *fetch)
{
	struct coop_peer *peer = coop_view_peer(fetch->view, fetch->search.host);
	struct coop_fetch_tries *tries = &fetch->tries;
	struct coop_walk *walk = &fetch->search.walk;

	if (fetch->file && coop_round_expected(fetch) == COOP_BLOCK_SIZE &&
	    coop_queue_take_sample(fetch))
		return coop_source_divert(fetch, COOP_FETCH_SAMPLED);
	if (tries->takes_any || tries->in_chain || !peer || !coop_peer_avoided(peer))
		return coop_peer_read(fetch);
	tries->slow_peer = walk->at;
	tries->slow_ticket = walk->source_ticket;
	if (tries->avoided++ == COOP_AVOID_MAX)
		return settle_for_slow(fetch);
	coop_walk_avoid(walk, &fetch->view->tree);
	coop_queue_step(fetch, coop_source_find);
}

static bool may_copy(const struct coop_fetch *fetch)
{
	return !READ_ONCE(fetch->whole) && !READ_ONCE(fetch->needed) &&
	       !coop_contended(fetch->obj) && fetch->view->tuning.copy_cost != COOPFS_COST_NEVER;
}

static void start_walk(struct coop_fetch *fetch)
{
	struct coop_question q = {
		.need = coop_round_needs(fetch),
		.have = coop_round_offers(fetch),
		.ticket = fetch->wait.ticket,
		.may_copy = may_copy(fetch),
	};

	coop_search_start(&fetch->search, coop_fetch_node(fetch), fetch->view,
			  coop_block_tree(&fetch->obj->id, fetch->block), COOP_FIND, q);
	fetch->tries = (struct coop_fetch_tries){};
	fetch->walking = true;
	if (fetch->was_damaged)
		fetch->search.cause = COOP_FALLBACK_CHECKSUM;
	if (fetch->was_in_cycle)
		fetch->search.cause = COOP_FALLBACK_LOOP;
}

/* Whether @node, which may be COOP_NO_VERTEX, is a peer that is neither down nor slow. */
static bool is_good_source(const struct coop_view *view, u16 node)
{
	struct coop_peer *peer = node != COOP_NO_VERTEX ? coop_view_peer(view, node) : NULL;

	return peer && !coop_peer_fault(peer) && !coop_peer_avoided(peer);
}

/*
 * Point the search at the node that the fetch's stream follows. Returns false if there is none. If
 * the fetch has added signposts, that node may have found them, and the two then wait in a circle
 * until a probe breaks it.
 */
static bool follow_upstream(struct coop_fetch *fetch)
{
	struct coop_link upstream = coop_follow_upstream(fetch);

	if (!upstream.ticket || !is_good_source(fetch->view, upstream.node))
		return false;
	coop_walk_refer(&fetch->search.walk, &fetch->view->tree, upstream.node, upstream.ticket);
	fetch->tries.in_chain = true;
	return true;
}

/*
 * A writer adds no signposts, since most files are not read soon after they are written. Instead,
 * a search that would end at the server is pointed at the writer. Returns false if there is none.
 */
static bool try_holder(struct coop_fetch *fetch)
{
	u16 holder = coop_view_find(fetch->view, READ_ONCE(fetch->obj->read.holder));

	if (fetch->tries.asked_holder || fetch->search.walk.must_copy ||
	    !is_good_source(fetch->view, holder))
		return false;
	fetch->tries.asked_holder = true;
	fetch->tries.in_chain = false;
	return coop_walk_refer(&fetch->search.walk, &fetch->view->tree, holder, 0);
}

/*
 * A fetch that has left a circle finds no source while the block is still on its way down the real
 * chain. A small cluster has all its signposts, so there the search would have found the head.
 */
static bool may_pause(const struct coop_fetch *fetch)
{
	return fetch->search.cause == COOP_FALLBACK_LOOP && fetch->pauses < PAUSES_MAX &&
	       fetch->view->tree.nr_nodes > COOP_POSTS_MAX;
}

static void search_after_pause(struct coop_fetch *fetch)
{
	schedule_timeout_idle(msecs_to_jiffies(fetch->view->timeout_ms) / 2);
	fetch->pauses++;
	fetch->was_in_cycle = true;
	fetch->walking = false;
	coop_source_find(fetch);
}

/* Take the search as far as it can go. Returns true if it needs room in the peers' window first. */
static bool search(struct coop_fetch *fetch)
{
	struct coop_search *search = &fetch->search;
	bool has_room = fetch->turn.in_peers;

	if (!has_room && !fetch->walking &&
	    (coop_follow_expected(fetch) || coop_queue_delays_lookup(fetch)))
		return true;
	if (!fetch->walking || (coop_round_needs(fetch) & ~search->walk.q.need)) {
		start_walk(fetch);
		fetch->tries.unposted = has_room && !fetch->chain_breaks && follow_upstream(fetch);
	}
	if (coop_search_next(search) ||
	    (search->walk.at == COOP_NO_VERTEX && try_holder(fetch) && coop_search_next(search))) {
		search->call.done = ask_done;
		coop_call(coop_fetch_node(fetch)->endpoint, &search->call);
	} else if (search->walk.must_copy && may_copy(fetch)) {
		coop_round_yield(fetch);
	} else if (search->walk.must_copy) {
		/* A reader that needs its folios has joined meanwhile. */
		fetch->walking = false;
		coop_queue_step(fetch, coop_source_find);
	} else if (search->walk.at != COOP_NO_VERTEX && !has_room) {
		return true;
	} else if (search->walk.at != COOP_NO_VERTEX) {
		found_peer(fetch);
	} else if (has_room && fetch->tries.avoided && !fetch->tries.takes_any) {
		settle_for_slow(fetch);
	} else if (may_pause(fetch)) {
		coop_fetch_continue(fetch, search_after_pause);
	} else {
		use_server(fetch);
	}
	return false;
}

void coop_source_find(struct coop_fetch *fetch)
{
	bool peers = coop_round_begin(fetch);

	if (!coop_round_prepare(fetch))
		return;
	if (!peers)
		return use_server(fetch);
	if (fetch->file && !fetch->cache_only_tried && !fetch->walking &&
	    coop_cache_only_exists(fetch->obj))
		return coop_fetch_continue(fetch, read_cache_only);
	if (search(fetch) && coop_queue_for_peers(fetch))
		search(fetch);
}

void coop_source_admitted(struct coop_fetch *fetch)
{
	/* The time in the queue does not count towards the search's timeout. */
	fetch->search.began = jiffies;
	/* The stream may have joined a chain, or left a slow node, since the search ended. */
	if (fetch->walking && !fetch->tries.in_chain)
		follow_upstream(fetch);
	coop_source_find(fetch);
}

void coop_source_step_back(struct coop_fetch *fetch)
{
	const struct coop_walk *walk = &fetch->search.walk;

	spin_lock(&fetch->obj->lock);
	fetch->former_ticket = fetch->wait.ticket;
	fetch->referral = (struct coop_referral){
		.node = cpu_to_le64(coop_view_id(fetch->view, walk->at)),
		.ticket = cpu_to_le32(walk->source_ticket),
	};
	fetch->referred = false;
	coop_queue_unfollow(fetch, &fetch->referral);
	coop_wait_renew_ticket(&fetch->wait);
	spin_unlock(&fetch->obj->lock);

	coop_count(coop_fetch_node(fetch), COOP_STEPS_BACK, 1);
	fetch->walking = false;
	fetch->stepped_back = true;
	coop_source_find(fetch);
}
