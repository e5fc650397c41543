// SPDX-License-Identifier: GPL-2.0
/* Making the node's view from its configuration and its roster, and marking absent peers down. */
#include <linux/sort.h>

#include "core/graft.h"
#include "members/state.h"

/* How soon to try again if there was no memory for a view. */
#define RETRY_DELAY HZ

bool coop_stays_unlisted(const struct coop_members *members, u16 slot,
			 const struct coop_view *config)
{
	const struct coop_roster_entry *entry = &members->roster.entry[slot];
	const struct coop_profile *profile = coop_profile_of(members, slot);

	if (!profile || members->details[slot].dismissed)
		return false;
	/* A member that is taken off the list goes, unless it or this node is now set to join. */
	return !entry->listed ||
	       (!coop_is_away(entry->liveness) && (config->joins || !profile->list));
}

static u64 rack_id(const char *rack)
{
	return rack && *rack ? coop_name_id(rack) : 0;
}

static u16 anchor_for(const struct coop_view *config, u64 rack)
{
	u16 i;

	for (i = 0; rack && !config->joins && i < config->tree.nr_nodes; i++)
		if (config->member[i].rack == rack)
			return config->tree.vertex[i].parent;
	return COOP_NO_VERTEX;
}

/* Fill in the nodes that get their place by coop_graft(), and return their number. */
static u16 list_joiners(const struct coop_members *members, const struct coop_view *config,
			struct coop_joiner *joiners)
{
	const struct coop_roster *roster = &members->roster;
	u16 i, nr = 0, most = COOPFS_NODES_MAX - (config->joins ? 0 : config->tree.nr_nodes);

	if (config->joins)
		joiners[nr++] = (struct coop_joiner){
			rack_id(config->rack), config->tree.id[0], COOP_NO_VERTEX, COOP_OWN_SLOT
		};
	/* A node that changes its name starts a new roster. */
	if (!members->config || roster->entry[COOP_OWN_SLOT].id != config->tree.id[config->self])
		return nr;
	for (i = 0; i < roster->nr && nr < most; i++) {
		u16 slot = roster->by_id[i];
		u64 rack, id = roster->entry[slot].id;

		if (coop_view_find(config, id) != COOP_NO_VERTEX ||
		    !coop_stays_unlisted(members, slot, config))
			continue;
		rack = rack_id(coop_profile_rack(coop_profile_of(members, slot)));
		joiners[nr++] = (struct coop_joiner){ rack, id, anchor_for(config, rack), slot };
	}
	sort(joiners, nr, sizeof(*joiners), coop_joiner_compare, NULL);
	return nr;
}

static bool copy_listed(struct coop_view *view, u16 to, const struct coop_view *config, u16 from)
{
	view->member[to].address = config->member[from].address;
	view->member[to].name = kstrdup(config->member[from].name, GFP_KERNEL);
	view->member[to].rack = config->member[from].rack;
	view->tree.weight[to] = config->tree.weight[from];
	if (from == config->self)
		view->self = to;
	return view->member[to].name;
}

static bool copy_joiner(struct coop_view *view, u16 to, const struct coop_profile *profile)
{
	memcpy(&view->member[to].address, profile->address, sizeof(profile->address));
	view->member[to].name = kstrdup(profile->text, GFP_KERNEL);
	view->member[to].rack = rack_id(coop_profile_rack(profile));
	view->tree.weight[to] = le16_to_cpu(profile->weight);
	return view->member[to].name;
}

/* Without joiners the numbers stay as they are listed, which nodes of version 1 rely on. */
static void copy_shape(struct coop_view *view, const struct coop_tree *listed, u16 *place)
{
	u16 i;

	for (i = 0; i < listed->nr_vertices; i++)
		view->tree.vertex[i].parent = listed->vertex[i].parent;
	for (i = 0; i < listed->nr_nodes; i++)
		place[i] = i;
}

/* @place has the number in @view of each listed node, and then of each joiner. */
static bool copy_members(struct coop_view *view, const struct coop_members *members,
			 const struct coop_joiner *joiners, u16 nr_joiners, const u16 *place)
{
	u16 i, nr_listed = view->tree.nr_nodes - nr_joiners;
	const struct coop_view *config = view->config;

	for (i = 0; i < nr_listed; i++)
		if (!copy_listed(view, place[i], config, i))
			return false;
	for (i = 0; i < nr_joiners; i++) {
		u16 to = place[nr_listed + i], slot = joiners[i].slot;

		if (slot == COOP_OWN_SLOT ? !copy_listed(view, to, config, config->self) :
					    !copy_joiner(view, to, coop_profile_of(members, slot)))
			return false;
	}
	return true;
}

static struct coop_view *make_view(const struct coop_members *members, struct coop_view *config,
				   const struct coop_joiner *joiners, u16 nr_joiners)
{
	const struct coop_tree *listed = config->joins ? NULL : &config->tree;
	u32 nr_groups = coop_graft_groups_max(listed, nr_joiners);
	u16 nr = (listed ? listed->nr_nodes : 0) + nr_joiners;
	struct coop_view *view = coop_view_derive(config, nr, nr + nr_groups);
	u16 *place = kvcalloc(nr + 2 * nr_groups, sizeof(*place), GFP_KERNEL);

	if (view && place && nr_joiners)
		coop_graft(&view->tree, listed, joiners, nr_joiners, place, place + nr);
	else if (view && place)
		copy_shape(view, listed, place);
	if (!view || !place || !copy_members(view, members, joiners, nr_joiners, place)) {
		coop_view_put(view);
		view = NULL;
	}
	kvfree(place);
	return view;
}

struct coop_view *coop_view_with_joiners(struct coop_members *members, struct coop_view *config)
{
	unsigned int nofs = coop_members_lock(members);
	struct coop_joiner *joiners;
	struct coop_view *view = NULL;

	joiners = kvcalloc(members->roster.nr + 1, sizeof(*joiners), GFP_KERNEL);
	if (joiners)
		view = make_view(members, config, joiners, list_joiners(members, config, joiners));
	coop_members_unlock(members, nofs);
	kvfree(joiners);
	return view;
}

void coop_pass_verdicts(struct coop_members *members)
{
	const struct coop_view *view = coop_view_locked(members->node);
	unsigned int nofs = coop_members_lock(members);
	u16 i;

	members->roster.verdicts = false;
	for (i = 0; i < view->tree.nr_nodes; i++) {
		u16 slot = coop_roster_find(&members->roster, view->tree.id[i]);
		struct coop_peer *peer = coop_view_peer(view, i);
		enum coop_fault verdict = COOP_FAULT_NONE;

		if (!peer || slot == COOP_NO_SLOT)
			continue;
		if (members->roster.entry[slot].liveness == COOPFS_RESTING)
			verdict = COOP_FAULT_DRAINED;
		else if (members->roster.entry[slot].liveness == COOPFS_DEAD)
			verdict = members->details[slot].cause ?: COOP_FAULT_UNREACHABLE;
		coop_peer_set_verdict(peer, verdict);
	}
	coop_members_unlock(members, nofs);
}

void coop_regroup_work(struct work_struct *work)
{
	struct coop_members *members = container_of(work, struct coop_members, regroup.work);
	struct coop_view *config, *view __free(coop_view) = NULL;
	struct coop_node *node = members->node;
	bool regroup;

	guard(mutex)(&node->mutex);
	scoped_guard(mutex, &members->lock) {
		config = members->config;
		regroup = members->roster.regroup;
		members->roster.regroup = false;
	}
	if (!config)
		return;
	if (regroup)
		view = coop_view_with_joiners(members, config);
	if (regroup && (!view || coop_view_replace(node, view) == -ENOMEM)) {
		guard(mutex)(&members->lock);
		members->roster.regroup = true;
		queue_delayed_work(coop_peer_wq, &members->regroup, RETRY_DELAY);
	}
	coop_pass_verdicts(members);
	members->regrouped(node);
}
