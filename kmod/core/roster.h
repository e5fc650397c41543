/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A node's roster says which members the cluster has and which of them are alive. The nodes keep
 * their rosters in step by gossip, in the manner of SWIM.
 *
 * The members are sorted onto three rings by hashes of their ids, and a node calls only its
 * neighbours on those rings. It calls each regularly, and at once when it has news. If a call gets
 * no response, the node spreads the rumour that the member is *suspected*. A member that hears this
 * about itself refutes it, with a rumour that has a higher serial number. A member that stays
 * suspected for a timeout is dead.
 *
 * A member that returns makes calls itself, so the dead are hardly ever called. But to let a
 * partition heal, the live member with the lowest id tries one of them from time to time, and any
 * member tries one that has shown a sign of life.
 *
 * All times are in milliseconds.
 */
#ifndef COOP_CORE_ROSTER_H
#define COOP_CORE_ROSTER_H

#include <linux/types.h>

#include "uapi/coopfs.h"

#define COOP_NO_SLOT		0xffff
#define COOP_OWN_SLOT		0
#define COOP_RINGS		3
/* The neighbours, and the former ones that are still suspected. */
#define COOP_CONTACTS_MAX	24

/**
 * struct coop_rumour - what is said about a member
 * @id: the member
 * @serial: of two rumours, the one with the higher number wins
 * @about: a hash of the member's description of itself, or 0 if it has given none
 * @liveness: an enum coopfs_liveness
 */
struct coop_rumour {
	u64 id;
	u32 serial;
	u32 about;
	u8 liveness;
};

/**
 * struct coop_roster_entry - one member
 * @id: see struct coop_rumour; 0 if the slot is free
 * @since: when @liveness last changed
 * @serial: see struct coop_rumour
 * @about: likewise
 * @change: the roster's count of changes when this entry last changed, or 0 if it never has
 * @older: the slot that changed before this one
 * @newer: the slot that changed after it
 * @liveness: see struct coop_rumour
 * @listed: the configuration names the member, so it is never forgotten; set by the owner
 * @no_calls: the member cannot be called; set by the owner
 * @accusations: how often this node has suspected the member since it last reached it
 */
struct coop_roster_entry {
	u64 id;
	u64 since;
	u32 serial;
	u32 about;
	u32 change;
	u16 older;
	u16 newer;
	u8 liveness;
	bool listed;
	bool no_calls;
	u8 accusations;
};

/**
 * struct coop_contact - a member that this node calls
 * @slot: the member, or COOP_NO_SLOT if the contact is not in use
 * @neighbour: it is next to this node on a ring
 * @calling: a call is in flight
 * @failing: the last call has failed, so news does not bring the next one forward
 * @epoch: the member's epoch, as far as this node knows
 * @heard: this node has the member's news up to this change of the member's roster
 * @told: the member has been sent this node's news up to this change
 * @synced: the member has nothing to learn from this node's changes up to this one
 * @due: the time of the next call, unless there is news before then
 */
struct coop_contact {
	u16 slot;
	bool neighbour;
	bool calling;
	bool failing;
	u32 epoch;
	u32 heard;
	u32 told;
	u32 synced;
	u64 due;
};

/**
 * struct coop_roster - the members as one node knows them
 * @entry: room for @capacity members, this node first
 * @by_id: the slots in use, sorted by id
 * @capacity: the length of the two arrays
 * @nr: the number of members
 * @epoch: a random number, not 0, by which others see that this node has restarted
 * @timeout: how long a member may be silent before it is suspected, and suspected before it is dead
 * @forget: a member that is not listed is forgotten once it has been dead or drained for this long
 * @began: when the roster was made
 * @change: the number of changes so far
 * @newest: the slot that changed last
 * @review_at: when coop_roster_tick() must look at all members again
 * @news_at: no call is made for the sake of news before this time
 * @nr_alive: the number of members that gossip and are alive, apart from this node
 * @nr_dead: the number of dead or drained members that are tried from time to time
 * @is_first: no member that gossips and is alive has a lower id than this node
 * @probe_at: when a dead member is to be tried
 * @probe_delay: the time between such tries
 * @nr_probes: the number of such tries so far
 * @to_try: the id of a dead member that has shown a sign of life, or 0
 * @try_at: no other such member is tried before this time
 * @contradictions: how often another description of this node has been said to be alive
 * @regroup: a member that is not listed has come, gone or changed; cleared by the owner
 * @verdicts: a member has become dead or drained, or has stopped being so; cleared by the owner
 * @contact: the members that this node calls
 */
struct coop_roster {
	struct coop_roster_entry *entry;
	u16 *by_id;
	u16 capacity;
	u16 nr;
	u32 epoch;
	u64 timeout;
	u64 forget;
	u64 began;
	u32 change;
	u16 newest;
	u64 review_at;
	u64 news_at;
	u16 nr_alive;
	u16 nr_dead;
	bool is_first;
	u64 probe_at;
	u64 probe_delay;
	u32 nr_probes;
	u64 to_try;
	u64 try_at;
	u32 contradictions;
	bool regroup;
	bool verdicts;
	struct coop_contact contact[COOP_CONTACTS_MAX];
};

static inline bool coop_is_away(u8 liveness)
{
	return liveness == COOPFS_DEAD || liveness == COOPFS_RESTING;
}

static inline struct coop_rumour coop_roster_rumour(const struct coop_roster *roster, u16 slot)
{
	const struct coop_roster_entry *entry = &roster->entry[slot];

	return (struct coop_rumour){ entry->id, entry->serial, entry->about, entry->liveness };
}

/* roster.c */
/* The caller has zeroed @roster and its entries, and has set the fields from @entry to @forget. */
void coop_roster_start(struct coop_roster *roster, u64 now, u64 self);
/* Both return a slot or COOP_NO_SLOT. A member that is added has the liveness COOPFS_UNKNOWN. */
u16 coop_roster_find(const struct coop_roster *roster, u64 id);
u16 coop_roster_add(struct coop_roster *roster, u64 id);
void coop_roster_remove(struct coop_roster *roster, u16 slot);
/* Say that this node is alive or drained, and has the description @about. */
void coop_roster_claim(struct coop_roster *roster, u8 liveness, u32 about);
/* Take in a rumour. Returns the slot of another member if it was news, or else COOP_NO_SLOT. */
u16 coop_roster_hear(struct coop_roster *roster, u64 now, const struct coop_rumour *rumour);
/* The first slot that has changed since @change, or COOP_NO_SLOT. The rest follow by @newer. */
u16 coop_roster_news(const struct coop_roster *roster, u32 change);
/* Declare members dead or forget them, if their time has come. Returns when to do so again. */
u64 coop_roster_expire(struct coop_roster *roster, u64 now);

/**
 * struct coop_cursors - says which news a message has, and which its sender wants
 * @epoch: the sender's
 * @from: the message has the sender's news after this change...
 * @end: ...and up to this one
 * @latest: the sender's count of changes
 * @your_epoch: the receiver's epoch, as far as the sender knows
 * @heard: the sender has the receiver's news of that epoch up to this change
 */
struct coop_cursors {
	u32 epoch;
	u32 from;
	u32 end;
	u32 latest;
	u32 your_epoch;
	u32 heard;
};

/* How a call has failed. */
enum coop_silence {
	COOP_NO_RESPONSE,	/* nothing, or something else, answers at the member's address */
	COOP_NOT_LISTENING,	/* the machine refuses the connection */
	COOP_INCONCLUSIVE,	/* for example, the machine is on but too busy to reply */
	COOP_NO_GOSSIP,		/* the member is alive, but of a release that does not gossip */
};

/* contacts.c */
/* Bring the members' states and the choice of neighbours up to date. */
void coop_roster_review(struct coop_roster *roster, u64 now);
/* Do that, and decide which calls are due. Returns when to call this again if nothing happens. */
u64 coop_roster_tick(struct coop_roster *roster, u64 now);
/* The settings or the list have changed. Try the dead again soon. */
void coop_roster_reconsider(struct coop_roster *roster, u64 now);
/* A member has shown a sign of life. If it is dead, call it at the next tick. */
void coop_roster_try(struct coop_roster *roster, u64 now, u64 id);
/*
 * Call this for each contact after a tick. If it returns true, call the member with @cursors, which
 * offer all the news that it lacks. If that does not fit, send none, and set @from to @end.
 */
bool coop_contact_begin(struct coop_roster *roster, struct coop_contact *contact, u64 now,
			struct coop_cursors *cursors);
/* A reply's rumours have been heard. @before is the roster's count of changes before that. */
void coop_contact_replied(struct coop_roster *roster, struct coop_contact *contact, u64 now,
			  const struct coop_cursors *reply, u32 before);
void coop_contact_failed(struct coop_roster *roster, struct coop_contact *contact, u64 now,
			 enum coop_silence how);
/*
 * The rumours of a call from @caller have been heard. Returns the cursors for the reply, which
 * offer all the news that the caller lacks. If that does not fit, lower @end.
 */
struct coop_cursors coop_roster_called(struct coop_roster *roster, u64 now, u64 caller,
				       const struct coop_cursors *request);

#endif
