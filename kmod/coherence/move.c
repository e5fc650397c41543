// SPDX-License-Identifier: GPL-2.0
/* Dropping pages and setting the file's size when the cache moves to another version. */
#include "coherence/move.h"
#include "inode/copies.h"
#include "inode/folio.h"
#include "read/fetch.h"
#include "trace.h"

void coop_drop(struct coop_object *obj, loff_t start, loff_t end)
{
	pgoff_t first = start >> PAGE_SHIFT, last = (end - 1) >> PAGE_SHIFT;

	lockdep_assert_held_write(&obj->change_sem);
	if (end <= start)
		return;
	coop_fetches_overtake(obj, first, last);
	if (!obj->inode.i_mapping->nrpages)
		return;
	trace_coopfs_invalidate(&obj->inode, start, end - start, "dropped");
	coop_count(coop_object_node(obj), COOP_INVALIDATIONS, 1);
	coop_folios_drop(obj->inode.i_mapping, first, last);
}

void coop_drop_all(struct coop_object *obj)
{
	/* Do all this before the drop, or it could erase what a fetch records meanwhile. */
	coop_fetches_overtake(obj, 0, ULONG_MAX);
	spin_lock(&obj->lock);
	obj->relabelled = false;
	coop_copies_forget(obj);
	spin_unlock(&obj->lock);
	coop_drop(obj, 0, OFFSET_MAX);
}

static loff_t size_now(const struct coop_object *obj)
{
	lockdep_assert_held(&obj->lock);
	return max_t(loff_t, obj->state.version.size, obj->dirty_end);
}

loff_t coop_move_begin(struct coop_object *obj, const struct coop_move *move)
{
	loff_t old_size = i_size_read(&obj->inode);

	lockdep_assert_held_write(&obj->change_sem);
	if (move->ends_lease)
		__coop_lease_end(obj);
	if (move->new_version)
		obj->coherence.first_seen = jiffies;
	if (move->relabels && obj->inode.i_mapping->nrpages) {
		coop_count(coop_object_node(obj), COOP_RELABELS, 1);
		coop_mark_relabelled(obj, jiffies + COOP_RELABEL_TIME);
	}
	if (move->sets_version && size_now(obj) < old_size)
		coop_object_set_size(obj, size_now(obj));
	return old_size;
}

void coop_move_end(struct coop_object *obj, const struct coop_move *move,
		   const struct coop_ranges *ranges, loff_t old_size)
{
	unsigned int i;
	loff_t size;

	if (move->drop == COOP_DROP_ALL)
		coop_drop_all(obj);
	if (move->unmaps)
		unmap_mapping_range(obj->inode.i_mapping, 0, 0, false);
	for (i = 0; move->drop == COOP_DROP_RANGES && i < ranges->nr; i++)
		coop_drop(obj, ranges->range[i].start, ranges->range[i].end);
	if (!move->sets_version)
		return;

	spin_lock(&obj->lock);
	size = size_now(obj);
	spin_unlock(&obj->lock);
	if (size == old_size)
		return;
	/* The old last page is padded with zeroes, so it must be dropped before the size grows. */
	coop_drop(obj, min(size, old_size), OFFSET_MAX);
	guard(spinlock)(&obj->lock);
	coop_object_set_size(obj, size_now(obj));
}
