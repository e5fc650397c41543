// SPDX-License-Identifier: GPL-2.0
/*
 * Direct reads. Loaders use them to keep a model from filling the page cache, and not to get away
 * from the peers. So a direct read goes through the cache, which is where the peers find the bytes,
 * but its pages are the first to be reclaimed.
 *
 * The read is as fresh as on NFS, because the server confirms the version for it; see
 * coherence/confirm.c. If anything is in doubt, the read goes to the server instead.
 */
#include <linux/memcontrol.h>
#include <linux/sched/mm.h>

#include "coherence/check.h"
#include "fs/direct.h"
#include "pool/pool.h"
#include "read/fetch.h"

/* A program that may also write, such as a database, has a cache of its own and gains nothing. */
static bool wants_peers(struct file *file)
{
	return !(file->f_mode & FMODE_WRITE) &&
	       !READ_ONCE(coop_super(file_inode(file)->i_sb)->direct_from_server) &&
	       coop_object_has_peers(coop_file_object(file));
}

/* Why a read bypasses the cache. One without O_DIRECT does so only if the file is contended. */
static enum coop_stat bypass_cause(struct file *file)
{
	struct coop_object *obj = coop_file_object(file);

	if (!(file->f_flags & O_DIRECT) || wants_peers(file))
		return READ_ONCE(coop_handle(file)->denied) ? COOP_FALLBACK_ACCESS :
							      COOP_DIRECT_CHANGING;
	if (!coop_object_has_peers(obj))
		return COOP_FALLBACK_UNSHARED;
	return file->f_mode & FMODE_WRITE ? COOP_DIRECT_WRITABLE : COOP_DIRECT_OPTION;
}

static void count_bypass(struct file *file, size_t bytes, unsigned long began)
{
	struct coop_object *obj = coop_file_object(file);
	struct coop_node *node = coop_object_node(obj);
	struct coop_handle *handle = coop_handle(file);
	enum coop_stat cause = bypass_cause(file);

	coop_count(node, COOP_BYTES_DIRECT, bytes);
	/* The causes up to COOP_FALLBACK_LOCAL count fetches, and this read is none. */
	if (cause > COOP_FALLBACK_LOCAL)
		coop_count(node, cause, 1);
	coop_count_from_server(node, handle->job, cause, bytes);
	coop_job_waited(handle->job, COOP_WAITED_SERVER, jiffies - began);
	coop_handle_read(obj, handle, bytes);
}

static ssize_t read_server(struct coop_transfer *t)
{
	unsigned long began = jiffies;
	struct iov_iter to;
	struct kiocb iocb;
	unsigned int nofs;
	ssize_t result;

	coop_transfer_iter(t, &to);
	coop_transfer_iocb(t, &iocb);
	/* Outside a NOFS scope, NFS lets a worker's allocations fail at the first try. */
	nofs = memalloc_nofs_save();
	result = coop_errno(iocb.ki_filp->f_op->read_iter(&iocb, &to));
	memalloc_nofs_restore(nofs);
	count_bypass(t->iocb->ki_filp, max(result, 0), began);
	return result;
}

ssize_t coop_direct_from_server(struct coop_transfer *t)
{
	return coop_transfer_flush(t) ?: read_server(t);
}

/* The state of the cache, which must stay the same while a read copies from it. */
struct cache_state {
	struct coop_version version;
	unsigned long relabellings;
};

/*
 * Returns whether the cache is fit for a direct read. So that it stays fit, this also keeps all of
 * the file's readers from taking relabelled pages from peers for a while.
 */
static bool get_state(struct file *file, struct cache_state *state)
{
	struct coop_object *obj = coop_file_object(file);

	/* A new version is set before the old one's pages are dropped. */
	guard(rwsem_read)(&obj->change_sem);
	guard(spinlock)(&obj->lock);
	*state = (struct cache_state){ obj->state.version, obj->relabellings };
	obj->read.no_relabelled_until = jiffies + COOP_RELABEL_TIME;
	return coop_object_exact(obj) && !obj->state.commit && !obj->dirty_end &&
	       !coop_contended(obj) && !READ_ONCE(coop_handle(file)->denied);
}

/*
 * Put a folio that only direct reads have used at the front of the queue for reclaim. The kernel
 * does that to a folio that it is asked to invalidate and cannot, here because of our reference.
 */
static void reclaim_first(struct address_space *mapping, struct folio *folio)
{
	if (!folio_test_referenced(folio) && !folio_test_active(folio) && !folio_mapped(folio))
		invalidate_mapping_pages(mapping, folio->index, folio_next_index(folio) - 1);
}

/* filemap_read() would mark the folios as accessed. Returns false if any could not be had. */
static bool copy_folios(struct file *file, loff_t pos, loff_t end, struct iov_iter *to)
{
	while (pos < end) {
		struct folio *folio = coop_fetch_page(file, pos >> PAGE_SHIFT);
		size_t offset, len;

		if (IS_ERR(folio))
			return false;
		offset = offset_in_folio(folio, pos);
		len = min_t(u64, folio_size(folio) - offset, end - pos);
		if (mapping_writably_mapped(file->f_mapping))
			flush_dcache_folio(folio);
		pos += copy_folio_to_iter(folio, offset, len, to);
		if (offset + len == folio_size(folio))
			reclaim_first(file->f_mapping, folio);
		folio_put(folio);
		cond_resched();
	}
	return true;
}

static void start_fetching(struct coop_transfer *t)
{
	struct file *file = t->iocb->ki_filp;

	coop_readahead_range(file, t->pos, min(t->len, coop_memory_stride(file)));
}

/* Returns the number of bytes read, or -EAGAIN if the server must be read instead. */
static ssize_t read_cache(struct coop_transfer *t, bool fetching)
{
	struct file *file = t->iocb->ki_filp;
	struct coop_object *obj = coop_file_object(file);
	struct coop_handle *handle = coop_handle(file);
	struct cache_state state, after;
	loff_t pos, end, next;
	struct iov_iter to;

	if (coop_use(obj, handle) || coop_settle_exactly(obj, handle, t->len) ||
	    !get_state(file, &state))
		return -EAGAIN;
	if (!fetching)
		start_fetching(t);
	if (!coop_confirm(obj, &handle->lower->f_path, t->ticket, &state.version))
		return -EAGAIN;

	coop_transfer_iter(t, &to);
	end = clamp_t(u64, state.version.size, t->pos, t->pos + t->len);
	for (pos = t->pos; pos < end; pos = next) {
		next = min_t(u64, end, pos + coop_memory_stride(file));
		/* The first stride has been started, although its pages may have been reclaimed. */
		if (pos != t->pos || !filemap_range_has_page(file->f_mapping, pos, pos))
			coop_readahead_range(file, pos, next - pos);
		if (!copy_folios(file, pos, next, &to))
			return -EAGAIN;
		coop_memory_wait(obj);
	}
	if (!get_state(file, &after) || after.relabellings != state.relabellings ||
	    !coop_version_equal(&after.version, &state.version))
		return -EAGAIN;
	coop_count_read(file, t->pos, end - t->pos);
	return end - t->pos;
}

static ssize_t read_anywhere(struct coop_transfer *t, bool fetching)
{
	struct file *file = t->iocb->ki_filp;
	ssize_t result;

	CLASS(coop_as_opener, opener)(coop_handle(file)->lower);
	result = wants_peers(file) ? read_cache(t, fetching) : -EAGAIN;
	return result == -EAGAIN ? coop_direct_from_server(t) : result;
}

static ssize_t read_now(struct coop_transfer *t)
{
	return read_anywhere(t, false);
}

static void read_work(struct work_struct *work)
{
	struct coop_transfer *t = container_of(work, struct coop_transfer, work);
	struct mem_cgroup *old = set_active_memcg(t->memcg);
	ssize_t result = read_anywhere(t, t->fetching);

	set_active_memcg(old);
	mem_cgroup_put(t->memcg);
	coop_transfer_complete(t, result);
}

ssize_t coop_direct_read(struct kiocb *iocb, struct iov_iter *to)
{
	struct file *file = iocb->ki_filp;
	struct cache_state state;
	struct coop_transfer *t;

	if (!coop_direct_may_queue(iocb, to))
		return coop_direct_sync(iocb, to, read_now);
	t = coop_transfer_queued(iocb, to);
	if (IS_ERR(t))
		return PTR_ERR(t);
	/* Workers run in any order, so only the submitter can show the read-ahead a sequence. */
	t->fetching = wants_peers(file) &&
		      READ_ONCE(coop_handle(file)->epoch) ==
		      READ_ONCE(coop_file_object(file)->state.epoch) && get_state(file, &state);
	if (t->fetching)
		start_fetching(t);
	t->memcg = get_mem_cgroup_from_mm(current->mm);
	INIT_WORK(&t->work, read_work);
	queue_work(coop_direct_wq, &t->work);
	return -EIOCBQUEUED;
}
