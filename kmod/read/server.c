// SPDX-License-Identifier: GPL-2.0
/* Reading rounds from the server. Adjoining blocks are read in one call. */
#include <linux/sched/mm.h>
#include <linux/uio.h>

#include "inode/blocks.h"
#include "nfs/errno.h"
#include "read/queue.h"
#include "trace.h"

/* Use direct I/O, so that NFS caches nothing. The security checks were made at the open. */
static ssize_t read_lower(struct kiocb *iocb, const struct bio_vec *bvec, unsigned int nr,
			  size_t len)
{
	/* Without a NOFS scope, NFS lets a worker's allocations fail at the first attempt. */
	unsigned int nofs = memalloc_nofs_save();
	struct iov_iter iter;
	ssize_t result;

	iov_iter_bvec(&iter, ITER_DEST, bvec, nr, len);
	iocb->ki_flags = IOCB_DIRECT;
	result = iocb->ki_filp->f_op->read_iter(iocb, &iter);
	memalloc_nofs_restore(nofs);
	return result;
}

static void call_done(struct kiocb *iocb, long result)
{
	struct coop_fetch *fetch = container_of(iocb, struct coop_fetch, iocb);

	fetch->result = result;
	coop_fetch_continue(fetch, fetch->step);
}

/*
 * Read @len bytes from where the round has got to, and then run @step. Only the fetch's own work
 * item may call this. NFS may still use @bvec after the call has completed, but a work item never
 * runs twice at once, so @step starts only when NFS has returned.
 */
static void start_call(struct coop_fetch *fetch, const struct bio_vec *bvec, unsigned int nr,
		       size_t len, coop_step_fn *step)
{
	ssize_t result;

	fetch->step = step;
	init_sync_kiocb(&fetch->iocb, fetch->file);
	fetch->iocb.ki_pos = fetch->pos + fetch->done;
	fetch->iocb.ki_complete = call_done;
	result = read_lower(&fetch->iocb, bvec, nr, len);
	if (result != -EIOCBQUEUED)
		call_done(&fetch->iocb, result);
}

static void received(struct coop_fetch *fetch, size_t bytes)
{
	atomic64_add(bytes, &coop_fetch_node(fetch)->inflow);
	coop_round_received(fetch, COOP_BYTES_SERVER, bytes);
	/* Reclaim tells nobody what it takes. During a pause, it takes as much as comes in. */
	if (coop_memory_paused(coop_fetch_node(fetch)->memory))
		coop_note_lost(coop_fetch_node(fetch), bytes);
}

static void delivered(struct coop_fetch *fetch)
{
	coop_count_latency(coop_fetch_node(fetch), COOP_LATENCY_SERVER, fetch->asked);
	coop_queue_leave(fetch, true);
	if (fetch->tries.head_rate)
		coop_peer_compare(fetch);
	coop_round_end(fetch, 0);
}

static coop_step_fn block_answered;

static void read_block(struct coop_fetch *fetch)
{
	/* The last page of the largest possible file ends one byte past MAX_LFS_FILESIZE. */
	size_t end = min_t(u64, fetch->len, MAX_LFS_FILESIZE - fetch->pos);

	coop_round_map(fetch, end);
	start_call(fetch, fetch->bvec, fetch->nr_bvecs, end - fetch->done, block_answered);
}

static void block_answered(struct coop_fetch *fetch)
{
	size_t needed = fetch->settled ? coop_round_expected(fetch) : fetch->len;

	if (fetch->result < 0)
		return coop_round_end(fetch, coop_errno(fetch->result));
	received(fetch, fetch->result);
	/* A short read means the end of the file or hides an error. The next read tells which. */
	if (fetch->result && fetch->done < needed &&
	    fetch->pos + fetch->done != fetch->version.size)
		return read_block(fetch);
	delivered(fetch);
}

/* Unlink the first fetch of a run, and return the next. */
static struct coop_fetch *split_run(struct coop_fetch *fetch)
{
	struct coop_fetch *next = fetch->next;

	fetch->next = NULL;
	return next;
}

/* The blocks that the call has not filled are read again one by one, to find each one's error. */
static void run_answered(struct coop_fetch *fetch)
{
	long left = fetch->result;
	struct coop_fetch *next;

	kfree(fetch->run_bvec);
	for (; fetch; fetch = next, left -= COOP_BLOCK_SIZE) {
		next = split_run(fetch);
		if (left < (long)COOP_BLOCK_SIZE) {
			coop_fetch_continue(fetch, read_block);
		} else {
			received(fetch, COOP_BLOCK_SIZE);
			delivered(fetch);
		}
	}
}

static bool can_read_together(const struct coop_fetch *fetch)
{
	const struct coop_fetch *first = fetch;

	for (; fetch; fetch = fetch->next)
		if (coop_round_expected(fetch) != COOP_BLOCK_SIZE || fetch->file != first->file ||
		    (fetch->next && fetch->next->block != fetch->block + 1))
			return false;
	return first->next;
}

/* Returns false, and starts nothing, if there is no memory. */
static bool read_run(struct coop_fetch *first)
{
	struct bio_vec *bvec = kmalloc_array(COOP_RUN_MAX * COOP_BLOCK_PAGES, sizeof(*bvec),
					     GFP_NOFS | __GFP_NOWARN);
	struct coop_fetch *fetch;
	unsigned int nr = 0;
	size_t len = 0;

	if (!bvec)
		return false;
	for (fetch = first; fetch; fetch = fetch->next) {
		coop_round_map(fetch, COOP_BLOCK_SIZE);
		memcpy(bvec + nr, fetch->bvec, fetch->nr_bvecs * sizeof(*bvec));
		nr += fetch->nr_bvecs;
		len += COOP_BLOCK_SIZE;
	}
	first->run_bvec = bvec;
	start_call(first, bvec, nr, len, run_answered);
	return true;
}

/* The file may have changed while the fetch was queued, so its round begins again. */
static bool begin(struct coop_fetch *fetch)
{
	coop_round_begin(fetch);
	if (!coop_round_prepare(fetch))
		return false;
	trace_coopfs_fetch(&fetch->obj->inode, fetch->pos, fetch->len,
			   coop_stat_names[fetch->search.cause]);
	coop_count_outcome(coop_fetch_node(fetch), fetch->search.cause);
	coop_round_record_source(fetch, COOP_NO_VERTEX);
	fetch->asked = ktime_get();
	return true;
}

static void start_calls(struct coop_fetch *first)
{
	struct coop_fetch *fetch, *next;

	if (can_read_together(first) && read_run(first))
		return;
	for (fetch = split_run(first); fetch; fetch = next) {
		next = split_run(fetch);
		coop_fetch_continue(fetch, read_block);
	}
	read_block(first);
}

void coop_server_read(struct coop_fetch *first)
{
	struct coop_fetch *fetch, *next, *run = NULL, **tail = &run;

	for (fetch = first; fetch; fetch = next) {
		next = split_run(fetch);
		if (!begin(fetch))
			continue;
		*tail = fetch;
		tail = &fetch->next;
	}
	if (run == first)
		start_calls(run);
	else if (run)
		coop_fetch_continue(run, start_calls);
}

/* The byte goes where it belongs. The folio is not up to date, and the round will overwrite it. */
void coop_server_try(struct coop_fetch *fetch, coop_step_fn *step)
{
	fetch->asked = ktime_get();
	coop_round_map(fetch, fetch->done + 1);
	start_call(fetch, fetch->bvec, fetch->nr_bvecs, 1, step);
}
