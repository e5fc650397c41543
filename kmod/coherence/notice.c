// SPDX-License-Identifier: GPL-2.0
/*
 * Applying another writer's commit to this node's cache. The written pages are dropped, or are
 * updated in place if the node keeps a copy of their block and can pull the new bytes.
 */
#include <linux/highmem.h>

#include "coherence/commit.h"
#include "coherence/move.h"
#include "home/update.h"
#include "inode/copies.h"
#include "inode/folio.h"
#include "inode/outdate.h"
#include "read/fetch.h"
#include "trace.h"

/* A cache that only quasi opens use stays at its version. They count the commits that it lags. */
static bool lags(const struct coop_object *obj)
{
	lockdep_assert_held(&obj->lock);
	return obj->quasi.reusable && list_empty(&obj->handles);
}

/* If the size changes, all pages from the smaller size on are dropped, even updated ones. */
static loff_t kept_up_to(const struct coop_change *change)
{
	if (change->from.size == change->to.size)
		return OFFSET_MAX;
	return round_down(min(change->from.size, change->to.size), PAGE_SIZE);
}

/* Whether the commit changed a cached page that this node would update instead of dropping. */
static bool wants_update(struct coop_object *obj, const struct coop_change *change)
{
	unsigned int i;
	bool possible;
	loff_t pos;

	spin_lock(&obj->lock);
	possible = (change->flags & COOP_UPDATE) && coop_state_follows(&obj->state, change) &&
		   !lags(obj) && !READ_ONCE(obj->unshared);
	spin_unlock(&obj->lock);

	for (i = 0; possible && i < change->ranges.nr; i++) {
		const struct coop_range *range = &change->ranges.range[i];

		for (pos = round_down(range->start, PAGE_SIZE);
		     pos < min(range->end, kept_up_to(change)); pos += PAGE_SIZE)
			if (coop_copies_would_keep(obj, pos >> COOP_BLOCK_SHIFT, &change->ranges) &&
			    filemap_range_has_page(obj->inode.i_mapping, pos, pos))
				return true;
	}
	return false;
}

/* Update a cached page in place, so that it stays mapped. Returns false if it must be dropped. */
static bool update_page(struct coop_object *obj, loff_t pos, size_t len,
			const struct coop_update *update, size_t offset)
{
	struct address_space *mapping = obj->inode.i_mapping;
	bool updated = false;
	struct folio *folio;

	/* Keep a fetch in flight from filling this folio with the old bytes. */
	coop_fetches_overtake(obj, pos >> PAGE_SHIFT, pos >> PAGE_SHIFT);
	folio = filemap_get_folio(mapping, pos >> PAGE_SHIFT);
	if (!IS_ERR(folio) && folio_test_large(folio)) {
		__coop_folio_split(mapping, folio);
		folio_put(folio);
		folio = filemap_get_folio(mapping, pos >> PAGE_SHIFT);
	}
	if (IS_ERR(folio))
		return true;
	if (folio_test_uptodate(folio) && !folio_test_large(folio)) {
		folio_lock(folio);
		updated = coop_folio_clean(folio, mapping) && !coop_folio_recall(folio);
		/* On such machines, only a new mapping brings the instruction cache up to date. */
		if (ARCH_IMPLEMENTS_FLUSH_DCACHE_PAGE && updated && folio_mapped(folio))
			unmap_mapping_pages(mapping, folio->index, 1, false);
		if (updated) {
			void *bytes = kmap_local_folio(folio, offset_in_page(pos));

			coop_update_read(update, offset, bytes, len);
			kunmap_local(bytes);
			flush_dcache_folio(folio);
			coop_count(coop_object_node(obj), COOP_BYTES_UPDATED, len);
		}
		folio_unlock(folio);
	}
	folio_put(folio);
	return updated;
}

static void update_ranges(struct coop_object *obj, const struct coop_ranges *ranges,
			  const struct coop_update *update)
{
	size_t len, offset = 0;
	unsigned int i;
	loff_t pos;

	for (i = 0; i < ranges->nr; i++) {
		for (pos = ranges->range[i].start; pos < ranges->range[i].end; pos += len) {
			len = min_t(u64, PAGE_SIZE - offset_in_page(pos),
				    ranges->range[i].end - pos);
			if (!coop_copies_peek(obj, pos >> COOP_BLOCK_SHIFT).copy[COOP_NEAR] ||
			    !update_page(obj, pos, len, update, offset))
				coop_drop(obj, pos, pos + len);
			offset += len;
		}
	}
}

static void take_notice(struct coop_object *obj, const struct coop_change *change,
			const struct coop_update *update)
{
	struct coop_move move;
	loff_t old_size;

	guard(rwsem_write)(&obj->change_sem);
	coop_metadata_notice(obj, change);
	if (!S_ISREG(obj->lower->i_mode))
		return;
	coop_snapshot_notice(obj, change);
	spin_lock(&obj->lock);
	move = coop_state_notice(&obj->state, change, lags(obj));
	old_size = coop_move_begin(obj, &move);
	spin_unlock(&obj->lock);
	trace_coopfs_notice(&obj->inode, 0, change->to.size,
			    move.unmaps ? "attributes" :
			    move.drop == COOP_DROP_NOTHING ? "lags" :
			    move.drop == COOP_DROP_ALL ? "all" : update ? "update" : "ranges");

	if (move.relabels)
		coop_copies_written(obj, &change->ranges, update);
	if (move.relabels && update) {
		update_ranges(obj, &change->ranges, update);
		move.drop = COOP_DROP_NOTHING;
	}
	coop_move_end(obj, &move, &change->ranges, old_size);
}

void coop_serve_notice(struct coop_request *request, struct coop_view *view)
{
	const struct coop_notice *notice = coop_request_body(request);
	const struct coop_target *target = &notice->ref.target;
	struct coop_node *node = request->owner;
	struct coop_object *objects[COOP_MOUNTS_MAX];
	struct coop_update *update = NULL;
	struct coop_change change;
	unsigned int i, nr;

	if (!coop_change_from_wire(&change, &notice->change))
		return coop_reply(request, COOP_MALFORMED);
	coop_count(node, COOP_NOTICES_RECEIVED, 1);
	nr = coop_objects_find(&node->objects, &target->file, objects);
	for (i = 0; i < nr; i++) {
		/* The object that made the commit updates its own cache. */
		if (READ_ONCE(objects[i]->state.commit) == le64_to_cpu(notice->ref.commit))
			continue;
		if (!update && view && wants_update(objects[i], &change))
			update = coop_update_pull(node, view, request);
		if (!__is_defined(COOPFS_IGNORE_NOTICES))
			take_notice(objects[i], &change,
				    READ_ONCE(objects[i]->unshared) ? NULL : update);
	}
	coop_update_withdraw(update);
	coop_reply_empty(request, COOP_OK);
	coop_objects_put(objects, nr);
}
