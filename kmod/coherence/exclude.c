// SPDX-License-Identifier: GPL-2.0
/*
 * Holding other nodes' commits back while this node rewrites bytes that it did not change. The root
 * grants that for one lease at a time, so a writer that dies delays the others by no more.
 */
#include "coherence/commit.h"

static int ask_root(struct coop_commit *commit, enum coop_exclude_action action)
{
	struct coop_exclude body = {
		.ref.commit = cpu_to_le64(commit->id), .action = cpu_to_le32(action),
	};
	struct coop_commit_reply reply;

	return coop_rpc(coop_object_home(commit->obj), COOP_EXCLUDE,
			action == COOP_RENEW ? COOP_RPC_ONE_WAY : 0, &body, &reply);
}

/* A node of release 0.1.0 waits for an exclusion only briefly, and then writes anyway. */
static bool knows_old_release(struct coop_node *node)
{
	struct coop_view *view __free(coop_view) = coop_view_get(node);
	u16 i;

	for (i = 0; view && i < view->tree.nr_nodes; i++)
		if (i != view->self && READ_ONCE(coop_view_peer(view, i)->protocol) == 1)
			return true;
	return false;
}

static void schedule_renewal(struct coop_exclusion *exclusion)
{
	queue_delayed_work(coop_net_wq, &exclusion->renewal,
			   coop_lease_time(coop_object_node(exclusion->commit->obj)) / 4);
}

static void renew(struct work_struct *work)
{
	struct coop_exclusion *exclusion = container_of(work, struct coop_exclusion, renewal.work);

	ask_root(exclusion->commit, COOP_RENEW);
	schedule_renewal(exclusion);
}

bool coop_exclusion_begin(struct coop_exclusion *exclusion, struct coop_commit *commit)
{
	struct coop_node *node = coop_object_node(commit->obj);
	unsigned long half = jiffies + coop_lease_time(node) / 2;

	if (knows_old_release(node) || ask_root(commit, COOP_ACQUIRE))
		return false;
	/* After a slow reply, the exclusion might lapse before its first renewal. */
	if (time_after(jiffies, half)) {
		ask_root(commit, COOP_RELEASE);
		return false;
	}
	exclusion->commit = commit;
	INIT_DELAYED_WORK_ONSTACK(&exclusion->renewal, renew);
	schedule_renewal(exclusion);
	return true;
}

void coop_exclusion_end(struct coop_exclusion *exclusion)
{
	cancel_delayed_work_sync(&exclusion->renewal);
	destroy_delayed_work_on_stack(&exclusion->renewal);
	ask_root(exclusion->commit, COOP_RELEASE);
}
