// SPDX-License-Identifier: GPL-2.0
/* Tracking a folio's dirty bytes, lending folios, and dropping or evicting ranges of folios. */
#include <linux/highmem.h>
#include <linux/slab.h>
#include <linux/swap.h>

#include "inode/folio.h"
#include "inode/sums.h"

void coop_folio_dirty(struct folio *folio, size_t from, size_t to)
{
	struct coop_partial *partial = folio_get_private(folio);
	bool whole = to - from == folio_size(folio) || (!partial && folio_test_dirty(folio));

	if (!whole) {
		if (!partial) {
			/* This must not fail, because the folio already holds the new bytes. */
			partial = kzalloc(sizeof(*partial), GFP_NOFS | __GFP_NOFAIL);
			folio_attach_private(folio, partial);
		}
		bitmap_set(partial->dirty, from, to - from);
		whole = to == PAGE_SIZE && bitmap_full(partial->dirty, PAGE_SIZE);
	}
	if (whole) {
		kfree(folio_detach_private(folio));
		folio_mark_uptodate(folio);
	}
	folio_mark_dirty(folio);
}

void coop_folio_dirty_mapped(struct folio *folio, size_t len)
{
	struct coop_partial *partial;

	coop_folio_dirty(folio, 0, len);
	partial = folio_get_private(folio);
	if (partial)
		partial->mapped = true;
}

void coop_folio_forget(struct folio *folio, size_t from, size_t to)
{
	struct coop_partial *partial = folio_get_private(folio);

	if (partial && to - from == PAGE_SIZE)
		kfree(folio_detach_private(folio));
	else if (partial)
		bitmap_clear(partial->dirty, from, to - from);
}

int coop_folio_prepare_fill(struct folio *folio)
{
	struct coop_partial *partial = folio_get_private(folio);

	if (!partial)
		return 0;
	partial->fill = alloc_page(GFP_NOFS);
	return partial->fill ? 0 : -ENOMEM;
}

struct folio *coop_folio_sink(struct folio *folio)
{
	struct coop_partial *partial = folio_get_private(folio);

	return partial ? page_folio(partial->fill) : folio;
}

void coop_folio_end_fill(struct folio *folio, bool filled)
{
	struct coop_partial *partial = folio_get_private(folio);
	unsigned int from, to;

	if (partial) {
		if (filled)
			for_each_clear_bitrange(from, to, partial->dirty, PAGE_SIZE)
				memcpy_page(folio_page(folio, 0), from, partial->fill, from,
					    to - from);
		put_page(partial->fill);
		partial->fill = NULL;
	}
	if (filled) {
		flush_dcache_folio(folio);
		folio_mark_uptodate(folio);
	}
}

static void unmap_folio(struct folio *folio)
{
	unmap_mapping_pages(folio->mapping, folio->index, folio_nr_pages(folio), false);
}

/* Unmap a folio, and record which of its bytes the mappings may have stored to. */
static void end_stores(struct folio *folio)
{
	struct coop_partial *partial = folio_get_private(folio);
	loff_t len;

	unmap_folio(folio);
	if (!partial || !partial->mapped)
		return;
	len = i_size_read(folio->mapping->host) - folio_pos(folio);
	bitmap_set(partial->dirty, 0, clamp_t(loff_t, len, 0, PAGE_SIZE));
	partial->mapped = false;
}

bool coop_folio_poisoned(struct folio *folio)
{
	long i;

	for (i = 0; i < folio_nr_pages(folio); i++)
		if (PageHWPoison(folio_page(folio, i)))
			return true;
	return false;
}

struct folio *coop_folio_lend(struct address_space *mapping, pgoff_t index)
{
	struct folio *folio = filemap_get_folio(mapping, index);
	bool clean = false;

	if (IS_ERR(folio))
		return NULL;
	if (folio_test_uptodate(folio)) {
		folio_lock(folio);
		clean = coop_folio_clean(folio, mapping) && !folio_maybe_dma_pinned(folio);
		/* The kernel leaves a bad page in the cache if it cannot split the folio. */
		if (clean && coop_folio_poisoned(folio)) {
			coop_folio_remove_pages(folio, 0, ULONG_MAX);
			clean = false;
		}
		if (clean)
			folio_set_checked(folio);
		folio_unlock(folio);
	}
	if (clean)
		return folio;
	folio_put(folio);
	return NULL;
}

bool coop_folio_recall(struct folio *folio)
{
	coop_folio_clear_summed(folio);
	if (!folio_test_checked(folio))
		return false;
	folio_clear_checked(folio);
	/* Unmap rather than count the mappings, since fork() adds them without the folio lock. */
	if (folio_mapped(folio))
		unmap_folio(folio);
	/* The page cache has a reference for each page, and the caller has one. */
	if (folio_ref_count(folio) <= folio_nr_pages(folio) + 1)
		return false;
	coop_folio_remove_pages(folio, 0, ULONG_MAX);
	return true;
}

/* The pages that are to leave the cache. */
struct removal {
	pgoff_t first;
	pgoff_t last;
	bool spare_mapped;
};

static void visit_range(struct address_space *mapping, pgoff_t first, pgoff_t last,
			void (*visit)(struct address_space *, struct folio *, void *),
			void *context)
{
	struct folio_batch batch;
	unsigned int i;

	folio_batch_init(&batch);
	while (filemap_get_folios(mapping, &first, last, &batch)) {
		for (i = 0; i < folio_batch_count(&batch); i++)
			visit(mapping, batch.folios[i], context);
		folio_batch_release(&batch);
		cond_resched();
	}
}

static void drop_folio(struct address_space *mapping, struct folio *folio, void *context)
{
	const struct removal *removal = context;

	if (!folio_test_uptodate(folio))
		return;
	folio_lock(folio);
	if (folio->mapping != mapping)
		goto out;
	if (!folio_test_dirty(folio) && !folio_test_writeback(folio)) {
		coop_folio_remove_pages(folio, removal->first, removal->last);
	} else if (!folio_test_dirty(folio) || folio_test_private(folio)) {
		/* Bytes that are not dirty may be stale, so the folio must be read again. */
		end_stores(folio);
		folio_clear_uptodate(folio);
	}
out:
	folio_unlock(folio);
}

void coop_folios_drop(struct address_space *mapping, pgoff_t first, pgoff_t last)
{
	/* One pass over the page tables is cheaper than one for each folio. */
	if (mapping_mapped(mapping))
		unmap_mapping_pages(mapping, first, last - first + 1, false);
	visit_range(mapping, first, last, drop_folio, &(struct removal){ first, last });
}

bool coop_pages_mlocked(struct address_space *mapping, pgoff_t first, pgoff_t last)
{
	struct rb_node *node;
	bool locked = false;

	if (!mapping_mapped(mapping))
		return false;
	i_mmap_lock_read(mapping);
	/* The interval tree's own search is not exported. Its nodes are sorted by their start. */
	for (node = rb_first_cached(&mapping->i_mmap); node && !locked; node = rb_next(node)) {
		struct vm_area_struct *vma = rb_entry(node, struct vm_area_struct, shared.rb);

		if (vma->vm_pgoff > last)
			break;
		locked = (vma->vm_flags & VM_LOCKED) && vma->vm_pgoff + vma_pages(vma) > first;
	}
	i_mmap_unlock_read(mapping);
	return locked;
}

/* The kernel marks a large folio as mlocked only once its own reclaim has come across it. */
static bool is_mlocked_unmarked(struct folio *folio)
{
	return folio_test_large(folio) && folio_mapped(folio) &&
	       coop_pages_mlocked(folio->mapping, folio->index,
				  folio->index + folio_nr_pages(folio) - 1);
}

static bool is_held(struct folio *folio)
{
	return folio_test_dirty(folio) || folio_test_writeback(folio) ||
	       folio_test_mlocked(folio) || folio_maybe_dma_pinned(folio);
}

static void count_folio(struct address_space *mapping, struct folio *folio, void *context)
{
	struct coop_folio_scan *scan = context;

	if (!folio_test_uptodate(folio) && folio_test_locked(folio))
		scan->empty |= coop_folio_bits(folio);
	scan->held |= is_held(folio) || scan->empty;
	scan->dirty |= folio_test_dirty(folio);
	if (coop_folio_clean(folio, mapping))
		scan->clean |= coop_folio_bits(folio);
}

struct coop_folio_scan coop_folios_scan(struct address_space *mapping, u64 block)
{
	struct coop_folio_scan scan = {};

	visit_range(mapping, block * COOP_BLOCK_PAGES, (block + 1) * COOP_BLOCK_PAGES - 1,
		    count_folio, &scan);
	return scan;
}

bool coop_folios_cover(struct address_space *mapping, u64 pos, u32 len)
{
	u32 offset = pos % COOP_BLOCK_SIZE;
	unsigned long pages = GENMASK((offset + len - 1) >> PAGE_SHIFT, offset >> PAGE_SHIFT);

	return !(pages & ~coop_folios_scan(mapping, pos >> COOP_BLOCK_SHIFT).clean);
}

static void evict_folio(struct address_space *mapping, struct folio *folio, void *context)
{
	const struct removal *removal = context;

	/* An up-to-date folio is locked only briefly, so it is safe to wait for the lock. */
	if (folio_test_uptodate(folio))
		folio_lock(folio);
	else if (!folio_trylock(folio))
		return;
	if (folio->mapping == mapping && !is_held(folio) &&
	    !(removal->spare_mapped ? folio_mapped(folio) : is_mlocked_unmarked(folio)))
		coop_folio_remove_pages(folio, removal->first, removal->last);
	folio_unlock(folio);
}

void coop_folios_evict_range(struct address_space *mapping, pgoff_t first, pgoff_t last,
			     bool spare_mapped)
{
	struct removal removal = { first, last, spare_mapped };

	/* Unmapping the whole range first would hide which folios are mlocked. */
	visit_range(mapping, first, last, evict_folio, &removal);
}

void coop_folios_evict(struct address_space *mapping, u64 block)
{
	coop_folios_evict_range(mapping, block * COOP_BLOCK_PAGES,
				(block + 1) * COOP_BLOCK_PAGES - 1, false);
}
