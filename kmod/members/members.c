// SPDX-License-Identifier: GPL-2.0
/* Creating a node's roster, applying a configuration to it, and reporting on its members. */
#include <linux/random.h>
#include <net/ipv6.h>

#include "members/state.h"

struct coop_members *coop_members_create(struct coop_node *node, coop_regrouped_fn *regrouped)
{
	struct coop_members *members = kvzalloc(sizeof(*members), GFP_KERNEL);
	struct coop_roster *roster;

	if (!members)
		return NULL;
	members->node = node;
	members->regrouped = regrouped;
	mutex_init(&members->lock);
	INIT_DELAYED_WORK(&members->regroup, coop_regroup_work);
	coop_gossip_init(members);
	roster = &members->roster;
	roster->entry = kvcalloc(COOPFS_NODES_MAX, sizeof(*roster->entry), GFP_KERNEL);
	roster->by_id = kvcalloc(COOPFS_NODES_MAX, sizeof(*roster->by_id), GFP_KERNEL);
	members->details = kvcalloc(COOPFS_NODES_MAX, sizeof(*members->details), GFP_KERNEL);
	if (roster->entry && roster->by_id && members->details)
		return members;
	coop_members_destroy(members);
	return NULL;
}

void coop_members_stop(struct coop_members *members)
{
	if (!members)
		return;
	scoped_guard(mutex, &members->node->mutex) {
		guard(mutex)(&members->lock);
		coop_view_put(members->config);
		members->config = NULL;
		coop_gossip_restart(members, true);
	}
	cancel_delayed_work_sync(&members->regroup);
}

void coop_members_destroy(struct coop_members *members)
{
	int i;

	if (!members)
		return;
	coop_gossip_destroy(members);
	for (i = 0; members->details && i < COOPFS_NODES_MAX; i++)
		kfree(members->details[i].profile);
	kvfree(members->details);
	kvfree(members->roster.by_id);
	kvfree(members->roster.entry);
	kvfree(members);
}

static void start_roster(struct coop_roster *roster, u64 self)
{
	memset(roster->entry, 0, COOPFS_NODES_MAX * sizeof(*roster->entry));
	*roster = (struct coop_roster){
		roster->entry, roster->by_id, COOPFS_NODES_MAX, .epoch = get_random_u32_above(0)
	};
	coop_roster_start(roster, coop_now_ms(), self);
}

/* Deal with the members that the last configuration listed and that @config does not. */
static void unlist(struct coop_members *members, const struct coop_view *config)
{
	struct coop_roster *roster = &members->roster;
	int i;

	for (i = roster->nr - 1; i >= 0; i--) {
		u16 slot = roster->by_id[i];
		struct coop_roster_entry *entry = &roster->entry[slot];
		bool stays;

		if (!entry->listed || coop_view_find(config, entry->id) != COOP_NO_VERTEX)
			continue;
		stays = coop_stays_unlisted(members, slot, config);
		/* The member may have come or gone since the new view was made. */
		roster->regroup = true;
		entry->listed = false;
		entry->no_calls = !stays;
		members->details[slot].dismissed = !stays;
		if (!entry->about || coop_is_away(entry->liveness))
			coop_roster_remove(roster, slot);
	}
}

/* If the roster is full, a member that is not listed gives way. */
static u16 add_listed(struct coop_members *members, const struct coop_view *config, u64 id)
{
	struct coop_roster *roster = &members->roster;
	u16 slot = COOP_OWN_SLOT;

	while (roster->nr == roster->capacity)
		if (coop_view_find(config, roster->entry[++slot].id) == COOP_NO_VERTEX)
			coop_roster_remove(roster, slot);
	slot = coop_roster_add(roster, id);
	members->details[slot].cause = COOP_FAULT_NONE;
	return slot;
}

static void list(struct coop_members *members, const struct coop_view *config)
{
	u16 i;

	for (i = 0; i < config->tree.nr_nodes; i++) {
		u16 slot = coop_roster_find(&members->roster, config->tree.id[i]);

		if (slot == COOP_NO_SLOT)
			slot = add_listed(members, config, config->tree.id[i]);
		members->roster.entry[slot].listed = true;
		members->roster.entry[slot].no_calls = ipv6_addr_any(&config->member[i].address);
		members->details[slot].dismissed = false;
	}
}

static void claim(struct coop_members *members, u32 about)
{
	u8 liveness = members->drained ? COOPFS_RESTING : COOPFS_ALIVE;

	coop_roster_claim(&members->roster, liveness, about);
	coop_gossip_wake(members);
}

static void take_config(struct coop_members *members, struct coop_view *config,
			struct coop_profile *profile, u32 about)
{
	unsigned int nofs = coop_members_lock(members);
	struct coop_roster *roster = &members->roster;
	bool renamed = roster->entry[COOP_OWN_SLOT].id != config->tree.id[config->self];

	coop_gossip_restart(members, renamed || members->config->port != config->port);
	if (renamed)
		start_roster(roster, config->tree.id[config->self]);
	roster->timeout = config->timeout_ms;
	roster->forget = config->forget_ms;
	unlist(members, config);
	list(members, config);
	refcount_inc(&config->ref);
	coop_view_put(members->config);
	members->config = config;
	kfree(members->details[COOP_OWN_SLOT].profile);
	members->details[COOP_OWN_SLOT].profile = profile;
	coop_roster_reconsider(roster, coop_now_ms());
	claim(members, about);
	coop_members_unlock(members, nofs);
}

int coop_members_apply(struct coop_members *members, struct coop_view *config,
		       const u8 *const keys[COOPFS_KEYS_MAX], const char **why)
{
	struct coop_profile *profile __free(kfree) = NULL;
	struct coop_view *view __free(coop_view) = NULL;
	u32 about;
	int err;

	*why = coop_view_complete(config);
	if (*why)
		return -EINVAL;
	profile = coop_profile_create(config, &about);
	view = profile ? coop_view_with_joiners(members, config) : NULL;
	err = view ? coop_view_install(members->node, view, keys, why) : -ENOMEM;
	if (err)
		return err;
	take_config(members, config, no_free_ptr(profile), about);
	coop_pass_verdicts(members);
	return 0;
}

void coop_members_set_drained(struct coop_members *members, bool drained)
{
	guard(mutex)(&members->lock);
	members->drained = drained;
	if (members->config)
		claim(members, members->roster.entry[COOP_OWN_SLOT].about);
}

static const char *disagreement(const struct coop_view *config, const struct coop_profile *profile)
{
	if (profile->list && !config->joins &&
	    le64_to_cpu(profile->list) != coop_view_list_digest(config))
		return "topology";
	return le32_to_cpu(profile->lease_ms) != config->lease_ms ? "lease" : NULL;
}

void coop_members_report(struct coop_members *members, u64 id, struct coop_member_report *report)
{
	const struct coop_roster_entry *entry;
	const struct coop_profile *profile;
	u16 slot;

	*report = (struct coop_member_report){};
	guard(mutex)(&members->lock);
	slot = members->config ? coop_roster_find(&members->roster, id) : COOP_NO_SLOT;
	if (slot == COOP_NO_SLOT)
		return;
	entry = &members->roster.entry[slot];
	profile = coop_profile_of(members, slot);
	/* Nobody watches a member that does not gossip. */
	report->liveness = profile || entry->liveness != COOPFS_ALIVE ? entry->liveness :
									COOPFS_UNKNOWN;
	report->joined = !entry->listed || members->config->joins;
	if (!profile)
		return;
	strscpy(report->rack, coop_profile_rack(profile), sizeof(report->rack));
	if (!coop_is_away(entry->liveness))
		report->disagrees = disagreement(members->config, profile);
}
