/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The state that coopfs keeps in a folio.
 *
 * Sequential reads and writes use large folios, which cost less CPU time for each byte. A large
 * folio is clean or dirty as a whole, so a clean one is split before a part of it is changed.
 *
 * Two nodes may write different bytes of one page, so only the bytes written on this node may go to
 * the server. A partly dirty folio has a struct coop_partial that lists those bytes, and need not
 * be up to date. A dirty folio without that struct is dirty throughout.
 *
 * Pages are sent to peers by reference, and the network may read a page long after the send has
 * returned. Quasi-copies also hold references to pages. Such a folio is called lent. It is marked
 * with PG_checked, and its bytes must not change while the reference exists.
 *
 * The caller must hold the folio's lock, unless a function's comment says otherwise.
 */
#ifndef COOP_INODE_FOLIO_H
#define COOP_INODE_FOLIO_H

#include <linux/pagemap.h>

#include "inode/object.h"

/*
 * A folio has at most 32 KiB. A node in a chain passes on only full folios, so larger ones would
 * add delay at each hop. Pages of 16 KiB or more are large enough by themselves.
 */
#define COOP_FOLIO_ORDER (PAGE_SHIFT > 12 ? 0 : 3)

/**
 * struct coop_partial - the private data of a partly dirty folio; guarded by the folio's lock
 * @fill: during a fetch, a separate page that receives the fetched bytes
 * @mapped: a mapping may store to the folio without a fault. All bytes up to the end of the file
 *	then count as dirty, wherever that end has moved.
 * @dirty: a bit for each byte, set if the byte is dirty
 */
struct coop_partial {
	struct page *fill;
	bool mapped;
	DECLARE_BITMAP(dirty, PAGE_SIZE);
};

/* Returns a bit for each page of its block that the folio covers. */
static inline unsigned long coop_folio_bits(struct folio *folio)
{
	return (BIT(folio_nr_pages(folio)) - 1) << (folio->index % COOP_BLOCK_PAGES);
}

/* Mark the bytes from @from up to @to dirty. In a clean large folio, that must be all. */
void coop_folio_dirty(struct folio *folio, size_t from, size_t to);
/* Mark a page dirty that a mapping is about to store to. It has @len bytes within the file. */
void coop_folio_dirty_mapped(struct folio *folio, size_t len);
/* Mark a range of a partly dirty folio clean. If it is the whole folio, free the coop_partial. */
void coop_folio_forget(struct folio *folio, size_t from, size_t to);

/* Prepare a partly dirty folio for a fetch. Returns 0 or -ENOMEM. */
int coop_folio_prepare_fill(struct folio *folio);
/* The folio into which a fetch reads this folio's bytes. */
struct folio *coop_folio_sink(struct folio *folio);
/* End a fetch. If it @filled the sink, merge in the clean bytes and mark the folio up to date. */
void coop_folio_end_fill(struct folio *folio, bool filled);

/* Whether the folio is in @mapping, is up to date, and has no bytes that the server lacks. */
static inline bool coop_folio_clean(struct folio *folio, const struct address_space *mapping)
{
	return folio->mapping == mapping && folio_test_uptodate(folio) &&
	       !folio_test_dirty(folio) && !folio_test_writeback(folio);
}

/* Whether the hardware has reported an error in one of the folio's pages. Needs no lock. */
bool coop_folio_poisoned(struct folio *folio);

/* Lend the folio at @index, with a reference. Returns NULL unless it is clean. Needs no lock. */
struct folio *coop_folio_lend(struct address_space *mapping, pgoff_t index);

/**
 * coop_folio_recall() - make sure that a change to a folio cannot affect those it was lent to
 * @folio: the folio that is about to be changed; the caller has one reference
 *
 * The folio also loses its checksums.
 *
 * Return: true if the folio had to be removed from the cache, so the caller must get a new one.
 */
bool coop_folio_recall(struct folio *folio);

/*
 * Remove a folio that is not dirty from the cache, even if it is lent, but keep any of its pages
 * that lie outside @first to @last. If there can be such pages, the caller must hold change_sem.
 */
void coop_folio_remove_pages(struct folio *folio, pgoff_t first, pgoff_t last);

/*
 * Replace a large folio with single pages, if it is clean. The caller has a reference to the folio,
 * but not its lock. The first function takes change_sem, and the second needs it to be held.
 */
void coop_folio_split(struct address_space *mapping, struct folio *folio);
void __coop_folio_split(struct address_space *mapping, struct folio *folio);

/**
 * coop_folios_drop() - invalidate the cached bytes of a range of pages
 * @mapping: the file
 * @first: the first page
 * @last: the last page
 *
 * Dirty bytes stay. This function locks the folios itself and waits for no I/O. It skips folios
 * that are being read, so the caller must hold change_sem. If the version changes, the caller must
 * first call coop_fetches_overtake().
 */
void coop_folios_drop(struct address_space *mapping, pgoff_t first, pgoff_t last);

/**
 * struct coop_folio_scan - the state of a block's folios, which may change during the scan
 * @clean: a bit for each page whose folio passes coop_folio_clean()
 * @empty: a bit for each page whose folio is locked and not up to date
 * @held: some folio cannot be evicted, because it is dirty, under I/O, mlocked or pinned for DMA
 * @dirty: some folio is dirty
 */
struct coop_folio_scan {
	unsigned long clean;
	unsigned long empty;
	bool held;
	bool dirty;
};

/* The next two functions need no lock and take none. */
struct coop_folio_scan coop_folios_scan(struct address_space *mapping, u64 block);
/* Whether a range of bytes within one block lies entirely in clean folios. */
bool coop_folios_cover(struct address_space *mapping, u64 pos, u32 len);

/* Whether a program has locked any of these pages in memory. A scan misses some large folios. */
bool coop_pages_mlocked(struct address_space *mapping, pgoff_t first, pgoff_t last);

/*
 * Evict the pages from @first to @last, even lent ones, unless they are dirty, under I/O, mlocked
 * or pinned for DMA. This function locks the folios itself and waits for no I/O. Unless the range
 * consists of whole blocks, the caller must hold change_sem.
 */
void coop_folios_evict_range(struct address_space *mapping, pgoff_t first, pgoff_t last,
			     bool spare_mapped);
/* Evict the folios of one block in the same way, including mapped ones. */
void coop_folios_evict(struct address_space *mapping, u64 block);

#endif
