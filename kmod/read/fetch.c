// SPDX-License-Identifier: GPL-2.0
/* The life cycle of a fetch: collecting a block's folios, and beginning and ending each round. */
#include <linux/file.h>
#include <linux/wait_bit.h>

#include "inode/blocks.h"
#include "inode/copies.h"
#include "inode/folio.h"
#include "inode/sums.h"
#include "inode/waited.h"
#include "read/fetch.h"
#include "read/queue.h"

static_assert(COOP_BLOCK_PAGES <= BITS_PER_LONG && COOP_BLOCK_SIZE <= COOP_DATA_MAX);

/* The longest that gather() waits for other readers to join a fetch. */
#define GATHER_MAX	HZ
/* A program is probably waiting for a batch of at most this many blocks. */
#define URGENT_MAX	2

static struct kmem_cache *fetch_cache;

int __init coop_fetch_init(void)
{
	fetch_cache = KMEM_CACHE(coop_fetch, 0);
	return fetch_cache ? 0 : -ENOMEM;
}

void coop_fetch_exit(void)
{
	kmem_cache_destroy(fetch_cache);
}

static pgoff_t first_page(const struct coop_fetch *fetch)
{
	return fetch->block * COOP_BLOCK_PAGES;
}

void coop_fetches_overtake(struct coop_object *obj, pgoff_t first, pgoff_t last)
{
	struct coop_fetch *fetch;
	unsigned long block;

	guard(spinlock)(&obj->lock);
	xa_for_each_range(&obj->read.fetches, block, fetch, first / COOP_BLOCK_PAGES,
			  last / COOP_BLOCK_PAGES)
		fetch->overtaken = true;
}

int coop_fetches_wait(struct coop_object *obj)
{
	return wait_var_event_killable(&obj->read.nr_fetches, !atomic_read(&obj->read.nr_fetches));
}

bool coop_round_begin(struct coop_fetch *fetch)
{
	struct coop_object *obj = fetch->obj;
	struct file *old_file = NULL;
	bool denied, checked;

	spin_lock(&obj->lock);
	fetch->reading |= fetch->wanted;
	fetch->wanted = 0;
	fetch->overtaken = false;
	fetch->version = obj->state.version;
	fetch->no_relabelled = time_before(jiffies, obj->read.no_relabelled_until);
	fetch->settled = coop_state_settled(&obj->state);
	denied = fetch->denied;
	checked = fetch->access_epoch == obj->state.epoch;
	if (fetch->next_file) {
		old_file = fetch->file;
		fetch->file = fetch->next_file;
		fetch->next_file = NULL;
	}
	spin_unlock(&obj->lock);
	if (old_file)
		fput(old_file);

	fetch->pos = (loff_t)(first_page(fetch) + __ffs(fetch->reading)) << PAGE_SHIFT;
	fetch->len = (__fls(fetch->reading) - __ffs(fetch->reading) + 1) << PAGE_SHIFT;
	fetch->done = 0;
	fetch->expiry_ms = 0;
	fetch->summed = false;

	if (!fetch->view)
		fetch->search.cause = COOP_FALLBACK_UNSHARED;
	else if (denied)
		fetch->search.cause = COOP_FALLBACK_ACCESS;
	else if (!fetch->settled || (fetch->file && !checked))
		fetch->search.cause = COOP_FALLBACK_RECENT;
	else
		return true;
	return false;
}

/*
 * A round reads one range, which may include pages that are cached already. Each of those
 * needs a spare page of its own, because NFS uses the pages of a read as work space: it moves
 * bytes between them to expand holes, and checks and decrypts Kerberos replies in them.
 */
static int fill_gaps(struct coop_fetch *fetch)
{
	unsigned long gaps = GENMASK(__fls(fetch->reading), __ffs(fetch->reading)) &
			     ~fetch->reading;
	unsigned int i;

	for_each_set_bit(i, &gaps, COOP_BLOCK_PAGES) {
		if (!fetch->spare[i])
			fetch->spare[i] = alloc_page(GFP_NOFS);
		if (!fetch->spare[i])
			return -ENOMEM;
	}
	return 0;
}

static void end_aborted(struct coop_fetch *fetch)
{
	coop_round_end(fetch, fetch->result);
}

void coop_round_abort(struct coop_fetch *fetch, int error)
{
	fetch->result = error;
	coop_fetch_continue(fetch, end_aborted);
}

void coop_round_yield(struct coop_fetch *fetch)
{
	coop_copies_demand(fetch->obj, fetch->block);
	coop_count(coop_fetch_node(fetch), COOP_COPIES_FOR_GROUP, 1);
	fetch->walking = false;
	fetch->yielded = true;
	coop_round_abort(fetch, -EAGAIN);
}

bool coop_round_prepare(struct coop_fetch *fetch)
{
	int err = fill_gaps(fetch);

	if (!err && (!fetch->settled || coop_round_expected(fetch)))
		return true;
	coop_round_abort(fetch, err);
	return false;
}

/* Returns the number, within the block, of the page that has byte @at of the round. */
static unsigned int page_at(const struct coop_fetch *fetch, size_t at)
{
	return (fetch->pos % COOP_BLOCK_SIZE + at) >> PAGE_SHIFT;
}

/* Returns the folio that receives byte @at of the round, and that byte's @offset in it. */
static struct folio *sink_at(struct coop_fetch *fetch, size_t at, size_t *offset)
{
	unsigned int i = page_at(fetch, at);
	struct folio *sink = fetch->reading & BIT(i) ? coop_folio_sink(fetch->folio[i]) :
						       page_folio(fetch->spare[i]);

	*offset = offset_in_folio(sink, fetch->pos + at);
	return sink;
}

void coop_round_map(struct coop_fetch *fetch, size_t end)
{
	size_t at, offset, len;

	fetch->nr_bvecs = 0;
	for (at = fetch->done; at < end; at += len) {
		struct folio *sink = sink_at(fetch, at, &offset);

		len = min(folio_size(sink) - offset, end - at);
		bvec_set_folio(&fetch->bvec[fetch->nr_bvecs++], sink, len, offset);
	}
}

void coop_round_received(struct coop_fetch *fetch, enum coop_stat source, size_t bytes)
{
	struct coop_node *node = coop_fetch_node(fetch);

	fetch->done += bytes;
	if (source == COOP_BYTES_PEER) {
		coop_count_from_peer(node, fetch->job, bytes);
		coop_arrived_from_peer(fetch->obj);
	} else {
		coop_count(node, source, bytes);
		coop_count_from_server(node, fetch->job, fetch->search.cause, bytes);
		coop_arrived_from_server(fetch->obj,
					 nsecs_to_jiffies(ktime_get() - fetch->asked) + 1);
	}
	atomic64_add(bytes, &fetch->obj->read.unread);
}

void coop_round_post(struct coop_fetch *fetch, u16 source)
{
	u64 *have = &fetch->search.walk.q.have;

	/*
	 * Readers may have added pages while the round was in the server's queue. Until now, other
	 * nodes could not find those. An unsettled round has nothing to offer, and may be empty.
	 */
	if (fetch->walking && fetch->settled && (coop_round_needs(fetch) & ~*have)) {
		*have |= coop_round_offers(fetch);
		fetch->tries.unposted = true;
	}
	if (fetch->tries.unposted)
		coop_search_post(&fetch->search, source);
	fetch->tries.unposted = false;
}

void coop_round_record_source(struct coop_fetch *fetch, u16 source)
{
	const struct coop_tree *tree = fetch->view ? &fetch->view->tree : NULL;

	if (tree)
		coop_block_filled(fetch->obj, fetch->block,
				  coop_fetch_cost(tree, fetch->view->self, source),
				  fetch->search.cause == COOP_FALLBACK_TOPOLOGY ? NULL :
										  fetch->view);
	coop_round_post(fetch, source);
}

/* Unlock some folios of the round, which are up to date if they were @filled. */
static void end_folios(struct coop_fetch *fetch, unsigned long pages, bool filled)
{
	lockdep_assert_held(&fetch->obj->lock);
	if (filled)
		coop_object_filled(fetch->obj, !fetch->file, fetch->expiry_ms);
	fetch->reading &= ~pages;
	while (pages) {
		struct folio *folio = fetch->folio[__ffs(pages)];

		pages &= ~coop_folio_bits(folio);
		/* A partly dirty folio does not consist of the bytes that were received. */
		if (filled && fetch->summed && !folio_test_private(folio))
			coop_sums_keep(folio, fetch->sums, fetch->pos, fetch->done);
		coop_folio_end_fill(folio, filled);
		folio_unlock(folio);
	}
}

/*
 * A peer's bytes are of the version that was asked for, so a folio is good as soon as it is full.
 * The round's last folio is never full here, so the round always has a folio left to end with.
 */
void coop_round_advance(struct coop_fetch *fetch, size_t received)
{
	size_t end = round_down(received, PAGE_SIZE);

	guard(spinlock)(&fetch->obj->lock);
	if (fetch->reading & BIT(page_at(fetch, end)))
		end = folio_pos(fetch->folio[page_at(fetch, end)]) - fetch->pos;
	if (end <= fetch->done || fetch->overtaken)
		return;
	coop_round_received(fetch, COOP_BYTES_PEER, end - fetch->done);
	end_folios(fetch, fetch->reading & (BIT(page_at(fetch, end)) - 1), true);
	fetch->filled = page_at(fetch, end) << PAGE_SHIFT;
	coop_wait_wake(&fetch->wait);
}

static void zero_rest(struct coop_fetch *fetch)
{
	size_t offset, at = fetch->done;

	while (at < fetch->len) {
		struct folio *sink = sink_at(fetch, at, &offset);

		folio_zero_segment(sink, offset, folio_size(sink));
		at += folio_size(sink) - offset;
	}
}

/*
 * Check whether the server returned fewer bytes than the version's size, as after a truncate.
 * Padding with zeroes would invent bytes that the file never held, so end the lease to make the
 * reader check the version. If a settled version is still the same after that check, fail the read.
 * That can happen because NFS returns 0 bytes for a read for which it had no memory.
 */
static bool cut_short(struct coop_fetch *fetch, int *error)
{
	struct coop_object *obj = fetch->obj;

	lockdep_assert_held(&obj->lock);
	if (fetch->pos + fetch->done >= min_t(u64, fetch->pos + fetch->len, fetch->version.size))
		return false;
	if (!coop_version_equal(&obj->read.short_version, &fetch->version)) {
		obj->read.short_version = fetch->version;
		obj->read.short_at = jiffies;
	} else if (fetch->settled && coop_leased(obj) &&
		   time_after(obj->lease.asked, obj->read.short_at)) {
		*error = -EIO;
	}
	__coop_lease_end(obj);
	return true;
}

static void fetch_free(struct coop_fetch *fetch)
{
	struct coop_object *obj = fetch->obj;
	unsigned int i;

	for (i = 0; i < COOP_BLOCK_PAGES; i++)
		if (fetch->spare[i])
			put_page(fetch->spare[i]);
	coop_queue_remove(fetch);
	coop_wait_end(&fetch->wait);
	if (fetch->view &&
	    (fetch->search.cause == COOP_FALLBACK_TOPOLOGY ||
	     coop_tree_tag(&fetch->view->tree) != READ_ONCE(coop_object_node(obj)->tag)))
		coop_announcer_wake(coop_memory_of(obj));
	coop_view_put(fetch->view);
	coop_job_put(fetch->job);
	coop_object_release_lower(obj, fetch->file);
	/* This may wait, and the workqueue would hold back a new fetch at the same address. */
	coop_object_put(obj);
	kmem_cache_free(fetch_cache, fetch);
}

/*
 * Decide whether an overtaken round starts again. Commits may outpace the fetch for ever, so the
 * restarts are limited. After the last one the folios stay unfilled, and the file is marked as
 * contended for a while, during which readers do not fetch whole blocks.
 */
static bool may_restart(struct coop_fetch *fetch)
{
	struct coop_object *obj = fetch->obj;

	lockdep_assert_held(&obj->lock);
	if (fetch->restarts++ < COOP_RESTARTS_MAX && !coop_contended(obj))
		return true;
	WRITE_ONCE(obj->read.contended_until,
		   jiffies + HZ + (fetch->view ? jiffies - fetch->began : 0));
	return false;
}

static void record_error(struct coop_fetch *fetch, int error)
{
	bool refused = error == -EACCES || error == -EPERM || error == -EKEYEXPIRED;
	struct coop_object *obj = fetch->obj;

	lockdep_assert_held(&obj->lock);
	obj->read.error = error;
	obj->read.refused = refused ? (unsigned long)fetch->file : 0;
	WRITE_ONCE(obj->read.errors, obj->read.errors + 1);
}

int coop_fetch_error_since(struct file *file, unsigned int errors)
{
	struct coop_object *obj = coop_object(file_inode(file));

	guard(spinlock)(&obj->lock);
	if (obj->read.errors == errors ||
	    (obj->read.refused && obj->read.refused != (unsigned long)coop_handle(file)->lower))
		return 0;
	return obj->read.error;
}

void coop_round_end(struct coop_fetch *fetch, int error)
{
	struct coop_object *obj = fetch->obj;
	bool filled, more;

	coop_queue_leave(fetch, false);
	if (!error)
		zero_rest(fetch);

	/* Hold the lock, so that an invalidation finds either this fetch or its filled folios. */
	spin_lock(&obj->lock);
	if (fetch->overtaken && !error) {
		coop_count(coop_object_node(obj), COOP_FETCH_OVERTAKEN, 1);
		fetch->walking = false;
		if (may_restart(fetch)) {
			spin_unlock(&obj->lock);
			return coop_fetch_continue(fetch, coop_source_find);
		}
	}
	filled = !error && !fetch->overtaken && !cut_short(fetch, &error);
	if (error && fetch->file && !fetch->yielded)
		record_error(fetch, error);
	if (filled) {
		obj->read.short_version = (struct coop_version){};
		fetch->restarts = 0;
		fetch->was_in_cycle = false;
		fetch->was_damaged = false;
	}
	end_folios(fetch, fetch->reading, filled);
	fetch->yielded = false;
	more = fetch->wanted;
	WRITE_ONCE(obj->read.fetched, jiffies | 1);
	if (!more)
		xa_erase(&obj->read.fetches, fetch->block);
	spin_unlock(&obj->lock);

	if (more)
		coop_fetch_continue(fetch, coop_source_find);
	else
		fetch_free(fetch);
}

static void fetch_work(struct work_struct *work)
{
	struct coop_fetch *fetch = container_of(work, struct coop_fetch, work);

	fetch->step(fetch);
}

/* Returns a locked folio to fill at @index, or NULL if it needs no filling or cannot be had. */
static struct folio *grab_folio(struct address_space *mapping, pgoff_t index)
{
	struct folio *folio = filemap_get_folio(mapping, index);
	gfp_t gfp = readahead_gfp_mask(mapping) & ~__GFP_FS;
	bool ours;

	if (IS_ERR(folio)) {
		folio = filemap_alloc_folio(gfp, 0, NULL);
		if (!folio)
			return NULL;
		ours = !filemap_add_folio(mapping, folio, index, gfp);
	} else {
		ours = !folio_test_uptodate(folio) && folio_trylock(folio);
		if (ours && (folio->mapping != mapping || folio_test_uptodate(folio) ||
			     folio_test_dirty(folio) || folio_test_writeback(folio))) {
			folio_unlock(folio);
			ours = false;
		}
	}
	/* The folio's lock keeps it in the cache without our reference. */
	folio_put(folio);
	return ours ? folio : NULL;
}

/* Some folios of one block, by page. @bits says which entries of @folio are set. */
struct page_set {
	unsigned long bits;
	struct folio *folio[COOP_BLOCK_PAGES];
};

static void add_folio(struct page_set *set, struct folio *folio)
{
	unsigned long bits = coop_folio_bits(folio);
	unsigned int i;

	for_each_set_bit(i, &bits, COOP_BLOCK_PAGES)
		set->folio[i] = folio;
	set->bits |= bits;
}

/* Add the block's other missing pages to @set. Returns whether @set then has the whole block. */
static bool widen(struct coop_object *obj, u64 block, struct page_set *set)
{
	pgoff_t end = DIV_ROUND_UP(i_size_read(&obj->inode), PAGE_SIZE);
	unsigned int i;

	for (i = 0; i < COOP_BLOCK_PAGES && block * COOP_BLOCK_PAGES + i < end; i++) {
		struct folio *folio = NULL;

		if (!(set->bits & BIT(i)))
			folio = grab_folio(obj->inode.i_mapping, block * COOP_BLOCK_PAGES + i);
		if (folio)
			add_folio(set, folio);
	}
	return hweight_long(set->bits) >= i;
}

static struct coop_fetch *fetch_alloc(struct coop_object *obj, u64 block)
{
	struct coop_fetch *fetch = kmem_cache_zalloc(fetch_cache, GFP_NOFS);

	if (!fetch)
		return NULL;
	fetch->obj = obj;
	fetch->block = block;
	fetch->search.cause = COOP_FETCH_FIRST;
	fetch->access_epoch = ULONG_MAX;
	fetch->began = jiffies;
	coop_wait_init(&fetch->wait, coop_object_node(obj), COOP_BLOCK_PROBE,
		       &(struct coop_block_probe){ obj->id, cpu_to_le64(block) });
	INIT_WORK(&fetch->work, fetch_work);
	return fetch;
}

/*
 * Another reader may have added some of the block's folios to the cache without having called
 * coop_fetch() yet. Wait for that reader to join. Otherwise our signpost would promise pages that
 * this fetch does not bring, and the peers that follow it would have to read from the server.
 */
static void gather(struct coop_fetch *fetch)
{
	struct address_space *mapping = fetch->obj->inode.i_mapping;
	unsigned long wanted, end = jiffies + GATHER_MAX;

	do {
		wanted = READ_ONCE(fetch->wanted);
		if (!(coop_folios_scan(mapping, fetch->block).empty & ~wanted))
			break;
		/* Poll as well, because a writer that unlocks such a folio does not wake us. */
		wait_var_event_timeout(&fetch->wanted, READ_ONCE(fetch->wanted) != wanted, HZ / 50);
	} while (time_before(jiffies, end));
	coop_source_find(fetch);
}

static void start_gathering(struct coop_fetch *fetch)
{
	coop_fetch_continue(fetch, gather);
}

static void fetch_prepare(struct coop_fetch *fetch, bool has_gaps)
{
	struct coop_object *obj = fetch->obj;
	struct coop_view *view = coop_view_get(coop_object_node(obj));

	coop_object_get(obj);
	atomic_inc(&obj->read.nr_fetches);
	if (coop_object_shared(obj, view))
		WRITE_ONCE(fetch->view, view);
	else
		coop_view_put(view);
	fetch->step = fetch->view && has_gaps ? start_gathering : coop_source_find;
	coop_queue_add(fetch);
}

/* A small batch can be the end of a file's read-ahead, which must not overtake the rest. */
static bool is_read_ahead(struct list_head *batch)
{
	struct coop_fetch *first = list_first_entry(batch, struct coop_fetch, turn.link);

	return list_count_nodes(batch) > URGENT_MAX ||
	       (first->streaming && first->block &&
		xa_load(&first->obj->read.fetches, first->block - 1));
}

void coop_fetches_start(struct list_head *batch)
{
	struct coop_fetch *fetch, *next;

	if (!list_empty(batch) && is_read_ahead(batch))
		return coop_queue_steps(batch);
	list_for_each_entry_safe(fetch, next, batch, turn.link) {
		list_del(&fetch->turn.link);
		fetch->turn.urgent = true;
		fetch->step(fetch);
	}
}

/* Returns the block's fetch, with obj->lock held. If the block has none, @fresh becomes it. */
static struct coop_fetch *claim_block(struct coop_object *obj, struct coop_fetch *fresh)
	__acquires(&obj->lock)
{
	for (;;) {
		struct coop_fetch *fetch;

		spin_lock(&obj->lock);
		fetch = xa_load(&obj->read.fetches, fresh->block);
		if (fetch || !xa_err(xa_store(&obj->read.fetches, fresh->block, fresh,
					      GFP_NOWAIT | __GFP_NOWARN)))
			return fetch ?: fresh;
		spin_unlock(&obj->lock);
		/* This must not fail, because the caller cannot unlock the folios of widen(). */
		WARN_ON_ONCE(xa_reserve(&obj->read.fetches, fresh->block, GFP_NOFS | __GFP_NOFAIL));
	}
}

int coop_fetch(struct coop_object *obj, struct coop_handle *handle, struct folio **folios,
	       unsigned int nr, enum coop_reading why, struct list_head *batch)
{
	u64 block = folios[0]->index / COOP_BLOCK_PAGES;
	struct coop_fetch *fetch, *fresh = fetch_alloc(obj, block);
	struct file *file = handle->lower;
	struct page_set set;
	bool streaming = why == COOP_STREAMING, large, whole, has_gaps;
	unsigned int i, pages;

	if (!fresh)
		return -ENOMEM;
	set.bits = 0;
	for (i = 0; i < nr; i++)
		add_folio(&set, folios[i]);
	pages = hweight_long(set.bits);
	/*
	 * A read of half a block counts as a whole one, because the other half costs less than the
	 * extra round trips. Mapped files are excepted, since the pages around a fault are a guess.
	 */
	large = pages >= COOP_BLOCK_PAGES / 2 && !READ_ONCE(handle->mapped);
	whole = !coop_contended(obj) &&
		coop_copies_miss(obj, block, streaming || large ? COOP_BLOCK_PAGES : pages);
	if (whole && large && !streaming)
		WRITE_ONCE(obj->read.scattered, true);
	has_gaps = whole && !widen(obj, block, &set);

	coop_block_add(obj, block);
	fresh->streaming = streaming && whole;
	fetch = claim_block(obj, fresh);
	for_each_set_bit(i, &set.bits, COOP_BLOCK_PAGES)
		fetch->folio[i] = set.folio[i];
	WRITE_ONCE(fetch->wanted, fetch->wanted | set.bits);
	fetch->whole |= whole;
	fetch->needed |= why == COOP_NEEDED || !file || atomic_read(&handle->prefetches);
	if (file) {
		/* Pairs with the release in coop_handle_authorize(). */
		unsigned long epoch = smp_load_acquire(&handle->epoch);
		bool denied = READ_ONCE(handle->denied) || !(file->f_mode & FMODE_READ);

		fetch->access_epoch = min(fetch->access_epoch, epoch);
		fetch->denied |= denied;
		get_file(file);
		/* Avoid a denied reader's file, or the server's refusal would fail all readers. */
		if (!denied || !(fetch->next_file || fetch->file))
			swap(file, fetch->next_file);
	}
	spin_unlock(&obj->lock);
	if (file)
		fput(file);

	if (fetch == fresh) {
		fetch->job = coop_job_get(handle->job);
		fetch_prepare(fetch, has_gaps);
		list_add_tail(&fetch->turn.link, batch);
	} else {
		/* gather() must see the new bits. @fetch may be freed; only its address is used. */
		smp_mb();
		wake_up_var(&fetch->wanted);
		coop_count(coop_object_node(obj), COOP_FETCH_MERGED, 1);
		kmem_cache_free(fetch_cache, fresh);
	}
	return 0;
}
