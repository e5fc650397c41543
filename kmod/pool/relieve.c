// SPDX-License-Identifier: GPL-2.0
/*
 * Pooling memory without a limit. The kernel's reclaim cannot tell a last copy from a spare one, so
 * the eviction workers keep enough memory free that it need not run. Nobody ever waits for them.
 *
 * They drop a block only if it is not in use and another node has it. They pause, and leave the
 * cache to the kernel, when that mostly fails, when the kernel has to reclaim all the same, or when
 * programs take memory fast.
 */
#include "pool/pool.h"

/* How many victims are tried for a spare copy, before the next one is offered to rescuers. */
#define SPARE_TRIES	4
/* How many victims that are in use one attempt passes over. */
#define SKIPS_MAX	16
#define RECOUNT_TIME	(10 * HZ)

/* Returns the pages freed, or -1 if there was nothing to do. */
static long evict_one(struct coop_memory *memory)
{
	unsigned int tries = 0, skips = 0;
	long freed = 0;

	while (tries <= SPARE_TRIES && !freed) {
		struct coop_block *block = coop_block_take(memory, 0, false);

		if (!block)
			return -1;
		if (!coop_block_in_use(block)) {
			freed = tries < SPARE_TRIES ? coop_evict_lesser(block, COOP_RACK_LAST) :
						      coop_evict_block(block, COOP_RESCUE_OR_KEEP);
			tries++;
			continue;
		}
		coop_block_return(block);
		/*
		 * The first victim is a fair sample, so a cache that is mostly in use pauses. Later
		 * ones are skipped, or the node would pause with only a third of its cache in use.
		 */
		if (!tries || ++skips > SKIPS_MAX)
			break;
	}
	return freed;
}

static void pause_for(struct coop_memory *memory, u32 ms)
{
	if (!ms)
		return;
	WRITE_ONCE(memory->paused_until, jiffies + msecs_to_jiffies(ms));
	coop_count(memory->node, COOP_MEMORY_BACKOFFS, 1);
}

static bool may_attempt(struct coop_memory *memory)
{
	guard(mutex)(&memory->mutex);
	if (!coop_memory_auto(memory->node) || !coop_under_pressure(memory))
		return false;
	pause_for(memory, coop_backoff_watch(&memory->backoff, ktime_to_ms(ktime_get()),
					     si_mem_available() / COOP_BLOCK_PAGES,
					     coop_machine_reserve()));
	return !coop_memory_paused(memory);
}

static void count_attempt(struct coop_memory *memory, bool useful)
{
	guard(mutex)(&memory->mutex);
	if (!coop_memory_paused(memory))
		pause_for(memory, coop_backoff_count(&memory->backoff, useful));
}

/* The charge may include pages that the kernel has reclaimed, for example in a full cgroup. */
static void recount(struct coop_memory *memory)
{
	unsigned long last = READ_ONCE(memory->recounted);
	u64 cached, records;

	if (!time_in_range(jiffies, last, last + RECOUNT_TIME) &&
	    cmpxchg(&memory->recounted, last, jiffies) == last)
		coop_memory_measure(memory, &cached, &records);
}

void coop_relieve_pressure(struct coop_memory *memory)
{
	recount(memory);
	while (may_attempt(memory)) {
		unsigned int reclaims = READ_ONCE(memory->reclaims);
		long freed = evict_one(memory);

		if (freed < 0)
			break;
		count_attempt(memory, freed && READ_ONCE(memory->reclaims) == reclaims);
		cond_resched();
	}
}
