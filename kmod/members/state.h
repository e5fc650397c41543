/* SPDX-License-Identifier: GPL-2.0 */
/* The state that the files of this folder share. */
#ifndef COOP_MEMBERS_STATE_H
#define COOP_MEMBERS_STATE_H

#include <linux/sched/mm.h>

#include "core/roster.h"
#include "members/members.h"

/**
 * struct coop_member_details - what the module knows about a member beyond its roster entry
 * @profile: its description of itself; valid only while the entry's @about is not 0
 * @cause: why this node's last call to it has failed, or 0
 * @dismissed: it has been taken off the list while it was running, so it is no member here
 */
struct coop_member_details {
	struct coop_profile *profile;
	enum coop_fault cause;
	bool dismissed;
};

/**
 * struct coop_exchange - the calls to one contact, or to the addresses to join
 * @members: the owner
 * @peer: the node to call, or NULL
 * @call: the last call
 * @rumours: the attachment of @call while that is in flight or its end has not been handled
 * @ended: @call has ended; set without the lock
 */
struct coop_exchange {
	struct coop_members *members;
	struct coop_peer *peer;
	struct coop_call call;
	void *rumours;
	bool ended;
};

/**
 * struct coop_members - a node's part in the gossip
 * @node: the node
 * @regrouped: see coop_regrouped_fn
 * @gossip: makes the calls that are due, and handles those that have ended
 * @regroup: brings the node's view and its peers up to date with the roster
 * @lock: guards the fields below. It nests inside the node's mutex. The receive path takes it, so
 *	its holders must not wait for write-back.
 * @config: the configuration, or NULL before the first and after coop_members_stop()
 * @drained: this node is drained
 * @roster: the members
 * @details: one for each slot of @roster
 * @exchange: one for each contact of @roster
 * @seed: for the addresses to join
 * @seeds_tried: the number of such addresses that have had their turn in this round
 * @seed_turns: the turns of all rounds, so that frequent applies do not starve the later addresses
 * @seed_at: when to call the next of them, in milliseconds
 * @seed_delay: the time between two rounds of such calls
 */
struct coop_members {
	struct coop_node *node;
	coop_regrouped_fn *regrouped;
	struct delayed_work gossip;
	struct delayed_work regroup;

	struct mutex lock;	/* see above */
	struct coop_view *config;
	bool drained;
	struct coop_roster roster;
	struct coop_member_details *details;
	struct coop_exchange exchange[COOP_CONTACTS_MAX];
	struct coop_exchange seed;
	unsigned int seeds_tried;
	u32 seed_turns;
	u64 seed_at;
	u64 seed_delay;
};

static inline u64 coop_now_ms(void)
{
	return jiffies64_to_msecs(get_jiffies_64());
}

/* Returns a value for coop_members_unlock(). */
static inline unsigned int coop_members_lock(struct coop_members *members)
{
	mutex_lock(&members->lock);
	return memalloc_nofs_save();
}

static inline void coop_members_unlock(struct coop_members *members, unsigned int nofs)
{
	memalloc_nofs_restore(nofs);
	mutex_unlock(&members->lock);
}

/* The description of the member in @slot, or NULL. */
static inline const struct coop_profile *coop_profile_of(const struct coop_members *members,
							 u16 slot)
{
	return members->roster.entry[slot].about ? members->details[slot].profile : NULL;
}

static inline const char *coop_profile_rack(const struct coop_profile *profile)
{
	return profile->text + profile->name_len + 1;
}

/* rumours.c */
/* Describe this node as @config does. Returns NULL if there is no memory. */
struct coop_profile *coop_profile_create(const struct coop_view *config, u32 *about);

/* A message's rumours, while they are being written. */
struct coop_rumours {
	void *bytes;
	size_t len;
	size_t room;
};

/* Add the rumour about @slot. Returns false if it does not fit. */
bool coop_rumours_add(struct coop_rumours *out, const struct coop_members *members, u16 slot,
		      bool with_profile);
/* Add the news that @cursors offer, or else as much as fits. Returns the last change covered. */
u32 coop_rumours_add_news(struct coop_rumours *out, const struct coop_members *members,
			  const struct coop_cursors *cursors);
/* Take in a message's rumours. If any is malformed, this takes none and returns false. */
bool coop_rumours_hear(struct coop_members *members, const void *bytes, size_t len);

/* gossip.c */
void coop_gossip_init(struct coop_members *members);
/* Have @members->gossip look at the roster again. */
void coop_gossip_wake(struct coop_members *members);
/* Try the addresses to join at once. With @all, also close the connections to all contacts. */
void coop_gossip_restart(struct coop_members *members, bool all);
/* Free what the calls have left. They must all have ended. */
void coop_gossip_destroy(struct coop_members *members);

/* regroup.c */
/* Whether the member in @slot, which @config does not list, has a place in the view. */
bool coop_stays_unlisted(const struct coop_members *members, u16 slot,
			 const struct coop_view *config);
/* Make a view of the nodes that @config lists, and of the other members. May return NULL. */
struct coop_view *coop_view_with_joiners(struct coop_members *members, struct coop_view *config);
/* Mark the peers of the node's view as absent or present. Takes the lock. */
void coop_pass_verdicts(struct coop_members *members);
void coop_regroup_work(struct work_struct *work);

#endif
