// SPDX-License-Identifier: GPL-2.0
/*
 * Draining a node, so that it can leave the cluster for a while. The node evicts all that it can,
 * which hands its last copies to rescuers. It then has its peers mark it down, so that none waits
 * for it when it is switched off. Its mounts go on working as plain caches of the server.
 */
#include "members/members.h"
#include "pool/pool.h"

/* Limit the attempts, because readers may keep adding blocks and some cannot be evicted. */
static void plan(struct coop_memory *memory)
{
	int i;

	/* Under "memory = auto", a worker may yet put back a last copy, and then it stops. */
	for (i = 0; coop_memory_auto(memory->node) && i < ARRAY_SIZE(memory->worker); i++)
		flush_work(&memory->worker[i].work);
	guard(mutex)(&memory->mutex);
	memory->drain_recent = memory->nr_recent;
	memory->drain_pool = 2 * (u64)memory->pool.nr;
}

/*
 * Recent blocks go first, to make room in their list for blocks that turn out not to be evictable.
 * This stops after a second, because generic netlink holds a machine-wide lock meanwhile. Returns
 * whether the drain has finished.
 */
static bool evict_for_drain(struct coop_memory *memory)
{
	unsigned long end = jiffies + HZ;

	while (memory->drain_recent || memory->drain_pool) {
		u64 *tries = memory->drain_recent ? &memory->drain_recent : &memory->drain_pool;
		struct coop_block *block;

		if (time_after(jiffies, end))
			return false;
		block = coop_block_take(memory, LONG_MAX, memory->drain_recent);
		*tries = block ? *tries - 1 : 0;
		if (block)
			coop_evict_block(block, COOP_RESCUE_LAST);
		cond_resched();
	}
	return true;
}

/* Tell all peers that this node is drained. One that misses this finds out by gossip. */
static int send_leave(struct coop_node *node)
{
	struct coop_view *view __free(coop_view) = coop_view_get(node);
	struct coop_msg msg = { .type = COOP_LEAVE };
	int first, err = 0;

	coop_body_init(&msg, struct coop_leave)->id = cpu_to_le64(view->tree.id[view->self]);
	for (first = 0; first < view->tree.nr_nodes && !err; first += COOPFS_SURVEY_MAX) {
		u16 count = min(view->tree.nr_nodes - first, COOPFS_SURVEY_MAX);
		struct coop_call *calls = coop_view_calls(view, &msg, first, count);

		err = coop_call_sync(node->endpoint, calls, true);
		kvfree(calls);
	}
	return err;
}

static struct coop_memory *memory_of(struct coop_node *node)
{
	guard(mutex)(&node->mutex);
	return node->memory;
}

int coop_node_drain(struct coop_node *node)
{
	struct coop_memory *memory = memory_of(node);
	int err = mutex_lock_killable(&node->drain_mutex);

	if (err)
		return err;
	if (node->drain_state == COOPFS_SERVING) {
		WRITE_ONCE(node->drain_state, COOPFS_DRAINING);
		if (memory)
			plan(memory);
	}
	if (!memory || evict_for_drain(memory)) {
		WRITE_ONCE(node->drain_state, COOPFS_DRAINED);
		coop_endpoint_set_drained(node->endpoint, true);
		coop_members_set_drained(node->members, true);
		err = send_leave(node);
	}
	mutex_unlock(&node->drain_mutex);
	return err;
}

int coop_node_resume(struct coop_node *node)
{
	struct coop_memory *memory = memory_of(node);
	int err = mutex_lock_killable(&node->drain_mutex);

	if (err)
		return err;
	if (node->drain_state == COOPFS_DRAINED) {
		/* As after a restart, it has missed the commits and subscriptions of its groups. */
		WRITE_ONCE(node->tree_since, jiffies);
		coop_hold_commits(node, coop_lease_time(node));
	}
	WRITE_ONCE(node->drain_state, COOPFS_SERVING);
	coop_endpoint_set_drained(node->endpoint, false);
	coop_members_set_drained(node->members, false);
	if (memory)
		coop_announcer_wake(memory);
	mutex_unlock(&node->drain_mutex);
	return 0;
}

static void mark_drained(struct coop_node *node, u64 id)
{
	struct coop_view *view;
	u16 i;

	/* While the mutex is held and there is a view, node->memory cannot be freed. */
	guard(mutex)(&node->mutex);
	view = coop_view_locked(node);
	i = view ? coop_view_find(view, id) : COOP_NO_VERTEX;
	if (i == COOP_NO_VERTEX || i == view->self)
		return;
	/* This node may inherit groups whose subscribers only the drained node knows. */
	coop_hold_commits(node, coop_lease_time(node));
	coop_peer_fail(view->member[i].peer, COOP_FAULT_DRAINED);
	if (node->memory)
		coop_announcer_replace(node->memory);
}

void coop_serve_leave(struct coop_request *request, struct coop_view *view)
{
	const struct coop_leave *leave = coop_request_body(request);

	mark_drained(request->owner, le64_to_cpu(leave->id));
	coop_reply_empty(request, COOP_OK);
}
