// SPDX-License-Identifier: GPL-2.0
/*
 * Write-back. Each call of ->writepages() is one commit. It sends the dirty bytes to NFS as
 * concurrent direct writes, and returns when the server has answered them all. Bytes that are
 * scattered take another way; see scattered.c.
 */
#include <linux/delay.h>
#include <linux/file.h>
#include <linux/sched/mm.h>
#include <linux/sched/signal.h>
#include <linux/uio.h>
#include <linux/writeback.h>

#include "coherence/commit.h"
#include "fs/fs.h"
#include "fs/scattered.h"
#include "inode/folio.h"
#include "inode/sums.h"
#include "nfs/write.h"

/* The size of a run. Its array of folios must fit in two pages, the limit for __GFP_NOFAIL. */
#define RUN_SIZE	SZ_2M
#define RUN_BVECS	(RUN_SIZE / PAGE_SIZE)
/* The total size of the folios with scattered bytes that share one commit on the server. */
#define PENDING_SIZE	SZ_16M
/* The most direct writes that one commit has outstanding. */
#define RUNS_IN_FLIGHT	32
/* If NFS has no memory to send a write, retry for up to 10 s without progress. */
#define RETRIES		500
#define RETRY_MS	20

/**
 * struct run - consecutive dirty bytes on their way to the server
 * @link: in the runs of its struct flush
 * @iocb: the direct write to the lower file
 * @iter: the bytes that are not yet written
 * @result: the result of the write; valid once @done has completed
 * @done: completes when the write has ended
 * @work: submits the write if the flushing task cannot
 * @bvec: the bytes, with one entry for each folio
 * @nr: the number of entries in @bvec
 * @last_continues: the last folio has more dirty bytes in a later run, which ends its write-back
 *
 * There is no lock. The flushing task leaves a submitted run alone until @done completes.
 */
struct run {
	struct list_head link;
	struct kiocb iocb;
	struct iov_iter iter;
	long result;
	struct completion done;
	struct work_struct work;
	struct bio_vec *bvec;
	unsigned int nr;
	bool last_continues;
};

/**
 * struct flush - the state of one call of coop_writepages(), private to the calling task
 * @commit: the commit that covers all the writes
 * @file: the lower file to write to
 * @pending: the pages that are under write-back, and not yet part of a run
 * @room: how many pages @pending has room for
 * @dirty_end: the end of the last dirty byte in @pending
 * @runs: the runs in flight, oldest first
 * @nr_runs: the length of @runs
 * @bvec: the bytes of the next run, which is still being gathered
 * @nr: the number of entries in @bvec
 * @pos: the file position of the next run
 * @len: its length in bytes
 * @retries: the retries of all runs since any of them last made progress
 * @error: the first error
 */
struct flush {
	struct coop_commit commit;
	struct file *file;
	struct coop_dirty_pages pending;
	unsigned int room;
	loff_t dirty_end;
	struct list_head runs;
	unsigned int nr_runs;
	struct bio_vec *bvec;
	unsigned int nr;
	loff_t pos;
	size_t len;
	unsigned int retries;
	int error;
};

static void run_done(struct kiocb *iocb, long result)
{
	struct run *run = container_of(iocb, struct run, iocb);

	run->result = result;
	complete(&run->done);
}

/* Outside a NOFS scope, NFS lets a worker's allocations fail at the first try. */
static ssize_t run_write(struct run *run)
{
	unsigned int nofs = memalloc_nofs_save();
	struct iov_iter iter = run->iter;
	ssize_t result = coop_lower_write(&run->iocb, &iter);

	memalloc_nofs_restore(nofs);
	return result;
}

static void run_work(struct work_struct *work)
{
	struct run *run = container_of(work, struct run, work);
	ssize_t result = run_write(run);

	if (result != -EIOCBQUEUED)
		run_done(&run->iocb, result);
}

/*
 * Submit from the calling task if possible, because NFS then knows the lock owner and refuses
 * writes under a lost lock. But the bytes may be another process's. If this task has a file size
 * limit or is killed, use a worker so that they are not lost.
 */
static void run_submit(struct run *run)
{
	ssize_t result = rlimit(RLIMIT_FSIZE) == RLIM_INFINITY ? run_write(run) : -EINTR;

	if (result == -EINTR || result == -ERESTARTSYS)
		queue_work(coop_server_wq, &run->work);
	else if (result != -EIOCBQUEUED)
		run_done(&run->iocb, result);
}

/* Wait for @run, and return its error. After a short write, writing the rest reveals the error. */
static int run_wait(struct flush *flush, struct run *run)
{
	for (;;) {
		wait_for_completion_io(&run->done);
		flush_work(&run->work);
		/* NFS reports some failed allocations as a write of nothing. */
		if ((!run->result || run->result == -ENOMEM) && flush->retries++ < RETRIES) {
			msleep(RETRY_MS);
			run_submit(run);
			continue;
		}
		/* Every writer of the file gets this error, so never return -ERESTARTSYS. */
		if (!run->result || run->result == -ERESTARTSYS)
			return -EIO;
		if (run->result < 0)
			return run->result;
		flush->retries = 0;
		iov_iter_advance(&run->iter, run->result);
		if (!iov_iter_count(&run->iter))
			return 0;
		run->iocb.ki_pos += run->result;
		run_submit(run);
	}
}

static void finish_oldest(struct flush *flush)
{
	struct run *run = list_first_entry(&flush->runs, struct run, link);
	struct coop_object *obj = flush->commit.obj;
	size_t len = iov_iter_count(&run->iter);
	int err = run_wait(flush, run);
	unsigned int i;

	coop_count(coop_object_node(obj), COOP_BYTES_WRITTEN, len - iov_iter_count(&run->iter));
	mapping_set_error(obj->inode.i_mapping, err);
	flush->error = flush->error ?: err;
	for (i = 0; i < run->nr - run->last_continues; i++)
		folio_end_writeback(page_folio(run->bvec[i].bv_page));
	list_del(&run->link);
	flush->nr_runs--;
	kfree(run->bvec);
	kfree(run);
}

/* The folios are under write-back already, so this may not fail. */
static void send_gathered(struct flush *flush, bool last_continues)
{
	gfp_t gfp = GFP_NOFS | __GFP_NOFAIL;
	struct run *run;

	if (!flush->nr)
		return;
	if (flush->nr_runs == RUNS_IN_FLIGHT)
		finish_oldest(flush);
	run = kzalloc(sizeof(*run), gfp);
	run->bvec = kmemdup_array(flush->bvec, flush->nr, sizeof(*run->bvec), gfp);
	run->nr = flush->nr;
	run->last_continues = last_continues;
	init_completion(&run->done);
	INIT_WORK(&run->work, run_work);
	iov_iter_bvec(&run->iter, ITER_SOURCE, run->bvec, run->nr, flush->len);
	init_sync_kiocb(&run->iocb, flush->file);
	run->iocb.ki_flags = IOCB_DIRECT | IOCB_WRITE;
	run->iocb.ki_pos = flush->pos;
	run->iocb.ki_complete = run_done;
	list_add_tail(&run->link, &flush->runs);
	flush->nr_runs++;
	flush->nr = 0;
	run_submit(run);
}

static void gather(struct flush *flush, struct folio *folio, size_t from, size_t to)
{
	loff_t pos = folio_pos(folio) + from;

	if (flush->nr &&
	    (flush->nr == RUN_BVECS || flush->len >= RUN_SIZE || pos != flush->pos + flush->len))
		send_gathered(flush, flush->bvec[flush->nr - 1].bv_page == folio_page(folio, 0));
	if (!flush->nr) {
		flush->pos = pos;
		flush->len = 0;
	}
	bvec_set_folio(&flush->bvec[flush->nr++], folio, to - from, from);
	flush->len += to - from;
}

static void send_pending(struct flush *flush)
{
	struct coop_dirty_pages *pending = &flush->pending;
	bool written = coop_is_scattered(pending) &&
		       coop_write_scattered(&flush->commit, flush->file, pending);
	struct coop_dirty_page *page;
	unsigned int from, to;

	if (written)
		coop_count(coop_object_node(flush->commit.obj), COOP_BYTES_WRITTEN, pending->bytes);
	for (page = pending->page; page < pending->page + pending->nr; page++) {
		if (written)
			folio_end_writeback(page->folio);
		for (to = 0; !written && coop_next_dirty(page, &from, &to);)
			gather(flush, page->folio, from, to);
		kfree(page->partial);
	}
	*pending = (struct coop_dirty_pages){ .page = pending->page };
}

/* Make room for one more pending page. Pages pile up only while their bytes are scattered. */
static void make_room(struct flush *flush)
{
	struct coop_dirty_pages *pending = &flush->pending;
	size_t most = coop_is_scattered(pending) ? PENDING_SIZE : RUN_SIZE;
	unsigned int room = max(2 * flush->room, 16U);
	struct coop_dirty_page *larger = NULL;

	if (pending->bytes >= most)
		return send_pending(flush);
	if (pending->nr < flush->room)
		return;
	if (room <= most / PAGE_SIZE)
		larger = krealloc_array(pending->page, room, sizeof(*larger),
					GFP_NOFS | (flush->room ? __GFP_NOWARN : __GFP_NOFAIL));
	if (!larger)
		return send_pending(flush);
	pending->page = larger;
	flush->room = room;
}

static void add_pending(struct flush *flush, const struct coop_dirty_page *page)
{
	struct coop_dirty_pages *pending = &flush->pending;
	unsigned int from, to = 0;

	make_room(flush);
	while (coop_next_dirty(page, &from, &to)) {
		coop_commit_add_bytes(&flush->commit, page->folio, from, to);
		pending->runs += !pending->runs ||
				 folio_pos(page->folio) + from != flush->dirty_end;
		pending->bytes += to - from;
		flush->dirty_end = folio_pos(page->folio) + to;
	}
	pending->page[pending->nr++] = *page;
}

static void write_folio(struct folio *folio, struct writeback_control *wbc, void *flush)
{
	struct coop_object *obj = coop_object(folio->mapping->host);
	struct coop_partial *partial = folio_detach_private(folio);
	loff_t size = i_size_read(&obj->inode);
	unsigned int len = clamp_t(loff_t, size - folio_pos(folio), 0, folio_size(folio));

	if (partial && partial->mapped) {
		kfree(partial);
		partial = NULL;
	}
	/*
	 * There is nothing to write if another node has truncated the dirty bytes away, or if DMA
	 * has dirtied a folio that is not up to date. Such a folio must not stay: the file could
	 * grow over its stale bytes, and it would keep the file tagged as dirty.
	 */
	if (!len || (partial ? bitmap_empty(partial->dirty, len) : !folio_test_uptodate(folio))) {
		generic_error_remove_folio(folio->mapping, folio);
		folio_unlock(folio);
		kfree(partial);
		return;
	}
	WRITE_ONCE(obj->coherence.folios_written, obj->coherence.folios_written + 1);
	/* Direct I/O into a mapping can change and dirty a folio without a write fault. */
	coop_folio_clear_summed(folio);
	folio_start_writeback(folio);
	folio_unlock(folio);
	add_pending(flush, &(struct coop_dirty_page){ folio, partial, len });
}

/* Discard a folio dirtied through a DMA pin after the last writer closed. Nobody may write it. */
static void discard_folio(struct folio *folio, struct writeback_control *wbc, void *obj)
{
	struct file *writer __free(fput) = coop_object_writer(obj);

	if (writer) {
		/* A writer has opened the file meanwhile, and may have written these bytes. */
		folio_redirty_for_writepage(wbc, folio);
	} else {
		mapping_set_error(folio->mapping, -EIO);
		generic_error_remove_folio(folio->mapping, folio);
	}
	folio_unlock(folio);
}

int coop_writepages(struct address_space *mapping, struct writeback_control *wbc)
{
	struct coop_object *obj = coop_object(mapping->host);
	struct flush flush = {};
	int err;

	if (!coop_object_dirty(obj))
		return 0;
	flush.file = coop_commit_begin_writeback(&flush.commit, obj);
	if (!flush.file) {
		coop_write_folios(mapping, wbc, discard_folio, obj);
		return 0;
	}
	flush.bvec = kmalloc_array(RUN_BVECS, sizeof(*flush.bvec), GFP_NOFS | __GFP_NOFAIL);
	INIT_LIST_HEAD(&flush.runs);

	coop_write_folios(mapping, wbc, write_folio, &flush);
	send_pending(&flush);
	send_gathered(&flush, false);
	while (flush.nr_runs)
		finish_oldest(&flush);
	err = coop_lower_sync(flush.file, false);
	mapping_set_error(mapping, err);
	coop_commit_end_writeback(&flush.commit, flush.file, flush.error ?: err);

	kfree(flush.pending.page);
	kfree(flush.bvec);
	return 0;
}
