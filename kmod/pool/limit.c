// SPDX-License-Identifier: GPL-2.0
/*
 * Keeping a node within its memory limit. Eviction workers keep it a margin below the limit, so
 * readers seldom wait. A reader that does wait gives peers one timeout to rescue last copies. If
 * that is not enough, blocks are dropped without asking for a while, so a slow peer costs one wait.
 */
#include "coherence/commit.h"
#include "pool/pool.h"

/* A worker gives up after this many victims in a row that cannot be evicted. */
#define TRIES_MAX	64
/* For how many timeouts blocks are dropped without asking, after a wait has timed out. */
#define NO_RESCUE_TIMEOUTS	10
/* How soon a worker that gave up tries again. Nothing reports when a page becomes evictable. */
#define RETRY_DELAY	(HZ / 2)

static void evict_work(struct work_struct *work)
{
	struct coop_evict_worker *worker = container_of(work, struct coop_evict_worker, work);
	struct coop_memory *memory = worker->memory;
	bool no_rescue = worker == &memory->worker[COOP_EVICT_WORKERS];
	struct coop_block *block;
	unsigned int tries = 0;
	bool left;

	if (coop_memory_auto(memory->node))
		return coop_relieve_pressure(memory);
	while (tries++ < TRIES_MAX && !coop_memory_auto(memory->node) &&
	       (block = coop_block_take(memory, 0, false))) {
		if (!coop_evict_block(block, no_rescue ? COOP_ASK_NOBODY : COOP_RESCUE_LAST))
			continue;
		tries = 0;
		/* Wake another worker only after a success, or they could loop for ever. */
		coop_eviction_wake(memory);
		cond_resched();
	}
	left = coop_memory_excess(memory) > 0;
	if (no_rescue || (left && !READ_ONCE(memory->leaving) && !READ_ONCE(memory->dirty)))
		atomic_inc(&memory->stalls);
	if (left)
		queue_delayed_work(coop_evict_wq, &memory->retry, RETRY_DELAY);
	wake_up_all(&memory->wait);
}

static void retry_work(struct work_struct *work)
{
	coop_eviction_wake(container_of(work, struct coop_memory, retry.work));
}

static void flush_dirty(struct work_struct *work)
{
	struct coop_memory *memory = container_of(work, struct coop_memory, flusher);
	struct coop_object *obj = READ_ONCE(memory->dirty);

	coop_flush(obj);
	WRITE_ONCE(memory->dirty, NULL);
	/* If pages stay dirty, an unconditional wake-up would loop with the eviction workers. */
	if (!coop_object_dirty(obj) || wq_has_sleeper(&memory->wait))
		coop_eviction_wake(memory);
	coop_object_put(obj);
}

void coop_eviction_flush(struct coop_object *obj)
{
	struct coop_memory *memory = coop_memory_of(obj);

	if (cmpxchg(&memory->dirty, NULL, obj))
		return;
	coop_object_get(obj);
	queue_work(coop_server_wq, &memory->flusher);
}

static bool within_limit(const struct coop_memory *memory)
{
	return READ_ONCE(memory->charged) <= coop_memory_limit(memory->node);
}

/* Returns the result of wait_event_killable_timeout(). */
static long wait_once(struct coop_memory *memory, bool no_rescue, unsigned long timeout)
{
	int stalls = atomic_read(&memory->stalls);

	if (no_rescue)
		queue_work(coop_evict_wq, &memory->worker[COOP_EVICT_WORKERS].work);
	else
		coop_eviction_wake(memory);
	return wait_event_killable_timeout(memory->wait, within_limit(memory) ||
					   atomic_read(&memory->stalls) != stalls, timeout);
}

int __coop_memory_wait(struct coop_object *obj)
{
	struct coop_memory *memory = coop_memory_of(obj);
	unsigned long timeout = READ_ONCE(memory->node->timeout);
	bool no_rescue = time_before(jiffies, READ_ONCE(memory->no_rescue_until));
	long left = 1;

	if (!within_limit(memory)) {
		coop_count(memory->node, COOP_MEMORY_WAITS, 1);
		left = wait_once(memory, no_rescue, timeout);
	}
	if (!left && !no_rescue) {
		WRITE_ONCE(memory->no_rescue_until, jiffies + NO_RESCUE_TIMEOUTS * timeout);
		left = wait_once(memory, true, timeout);
	}
	if (left < 0)
		return -EINTR;
	WRITE_ONCE(obj->memory.over_limit, false);
	return within_limit(memory) ? 0 : -EBUSY;
}

size_t coop_memory_stride(struct file *file)
{
	struct coop_node *node = coop_object_node(coop_object(file_inode(file)));

	coop_stream_limit(file);
	if (READ_ONCE(node->tuning.memory) == U64_MAX)
		return MAX_RW_COUNT;
	return (size_t)coop_memory_margin(node) << PAGE_SHIFT;
}

void coop_eviction_init(struct coop_memory *memory)
{
	unsigned int i;

	init_waitqueue_head(&memory->wait);
	memory->no_rescue_until = jiffies;
	INIT_DELAYED_WORK(&memory->retry, retry_work);
	INIT_WORK(&memory->flusher, flush_dirty);
	for (i = 0; i < ARRAY_SIZE(memory->worker); i++) {
		memory->worker[i].memory = memory;
		INIT_WORK(&memory->worker[i].work, evict_work);
	}
}

/*
 * Nothing is cached any more, so work that starts from here on queues no further work. Work that is
 * already running may have seen an excess earlier. The second pass cancels what it queues.
 */
void coop_eviction_stop(struct coop_memory *memory)
{
	unsigned int pass, i;

	for (pass = 0; pass < 2; pass++) {
		flush_work(&memory->flusher);
		for (i = 0; i < ARRAY_SIZE(memory->worker); i++)
			cancel_work_sync(&memory->worker[i].work);
		cancel_delayed_work_sync(&memory->retry);
	}
}
