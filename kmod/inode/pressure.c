// SPDX-License-Identifier: GPL-2.0
/*
 * What a node without a limit knows of its machine's memory. The shortage comes from the kernel's
 * count of free pages, so a full cgroup cannot make the node evict.
 */
#include <linux/memcontrol.h>
#include <linux/mm.h>
#include <linux/pagemap.h>

#include "inode/blocks.h"

/* For this many ticks of coop_use_time() after its last use, a block can count as hot. */
#define HOT_TICKS	5
/* For this long after "coopctl warm --all", a file is left to the kernel. */
#define WARM_TIME	(3600UL * HZ)

long coop_machine_shortage(void)
{
	long reserve = coop_machine_reserve() * COOP_BLOCK_PAGES;
	long free = global_zone_page_state(NR_FREE_PAGES);
	int nid;

	/* These include the high watermarks, above which kswapd has nothing to do. */
	for_each_online_node(nid)
		free -= READ_ONCE(NODE_DATA(nid)->totalreserve_pages);
	/* If programs have most of the RAM, the full reserve would leave no room for a cache. */
	if (free < reserve)
		reserve = min(reserve, si_mem_available() / 4);
	return reserve - free;
}

bool coop_under_pressure(const struct coop_memory *memory)
{
	return READ_ONCE(memory->pool.nr) && !coop_memory_paused(memory) &&
	       READ_ONCE(memory->node->drain_state) == COOPFS_SERVING &&
	       coop_memory_excess(memory) > 0 &&
	       coop_cache_dominates(READ_ONCE(memory->charged) / COOP_BLOCK_PAGES,
				    si_mem_available() / COOP_BLOCK_PAGES);
}

/* Whether a cgroup has been promised that reclaim will spare some of its memory. */
static bool is_protected(struct folio *folio)
{
#ifdef CONFIG_MEMCG
	struct mem_cgroup *memcg;

	guard(rcu)();
	for (memcg = folio_memcg(folio); memcg; memcg = parent_mem_cgroup(memcg))
		if (READ_ONCE(memcg->memory.min) || READ_ONCE(memcg->memory.low))
			return true;
#endif
	return false;
}

/* Warmed blocks are spare copies that nobody has read yet, but a job is about to. */
static bool is_warmed(const struct coop_object *obj)
{
	unsigned long warmed = READ_ONCE(obj->memory.warmed);

	return warmed && time_before(jiffies, warmed + WARM_TIME);
}

/*
 * The kernel marks a folio that is read repeatedly as active, or under the multi-generational LRU
 * as part of the working set. Only reclaim takes those marks away, and the node keeps reclaim from
 * running, so they count only while the block is still being read.
 */
bool coop_block_in_use(const struct coop_block *block)
{
	bool fresh = (u16)(coop_use_time() - READ_ONCE(block->used)) <= HOT_TICKS;
	struct address_space *mapping = block->obj->inode.i_mapping;
	pgoff_t index = block->index * COOP_BLOCK_PAGES, last = index + COOP_BLOCK_PAGES - 1;
	bool in_use = mapping_mapped(mapping) || is_warmed(block->obj);
	struct folio_batch batch;
	unsigned int i;

	folio_batch_init(&batch);
	while (!in_use && filemap_get_folios(mapping, &index, last, &batch)) {
		for (i = 0; i < folio_batch_count(&batch) && !in_use; i++) {
			struct folio *folio = batch.folios[i];

			in_use = folio_test_dirty(folio) || is_protected(folio) ||
				 (fresh && (folio_test_active(folio) ||
					    folio_test_workingset(folio)));
		}
		folio_batch_release(&batch);
	}
	return in_use;
}
