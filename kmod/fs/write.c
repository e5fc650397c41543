// SPDX-License-Identifier: GPL-2.0
/*
 * write() into the page cache, and the address space operations. A partial write never reads its
 * page first, because the folio records which of its bytes are dirty (inode/folio.h).
 */
#include <linux/file.h>
#include <linux/highmem.h>
#include <linux/uio.h>
#include <linux/writeback.h>

#include "coherence/check.h"
#include "coherence/commit.h"
#include "fs/direct.h"
#include "fs/fs.h"
#include "inode/folio.h"
#include "nfs/write.h"
#include "pool/pool.h"

/* How many written pages of a file may go uncharged against the node's memory limit. */
#define CHARGE_BATCH 16

/*
 * Prepare a locked folio for a change. @all says that every byte of it is to be written. Returns 0
 * with the folio still locked. Otherwise it unlocks the folio, and returns -EINTR, or -EAGAIN if
 * the caller must look the folio up again.
 */
int coop_folio_make_writable(struct folio *folio, bool all)
{
	struct address_space *mapping = folio->mapping;

	if (folio_test_writeback(folio)) {
		folio_unlock(folio);
		return folio_wait_writeback_killable(folio) ?: -EAGAIN;
	}
	if (!folio_test_large(folio) || folio_test_dirty(folio)) {
		if (!coop_folio_recall(folio))
			return 0;
	} else if (!all && folio_test_uptodate(folio)) {
		folio_unlock(folio);
		coop_folio_split(mapping, folio);
		return -EAGAIN;
	} else if (!all || folio_test_uptodate(folio) || folio_test_checked(folio)) {
		/*
		 * No bytes are worth keeping. An up-to-date folio is not overwritten in place,
		 * because a copy that falls short would leave it partly dirty.
		 */
		coop_folio_remove_pages(folio, 0, ULONG_MAX);
	} else {
		return 0;
	}
	folio_unlock(folio);
	return -EAGAIN;
}

static int write_begin(const struct kiocb *iocb, struct address_space *mapping, loff_t pos,
		       unsigned int len, struct folio **result, void **fsdata)
{
	struct coop_object *obj = coop_object(mapping->host);
	int err = coop_dirty_begin(obj, coop_handle(iocb->ki_filp));
	/* A new folio is large only if the write fills it, and no mapping is likely to split it. */
	bool large = len == PAGE_SIZE << COOP_FOLIO_ORDER && IS_ALIGNED(pos, len) &&
		     !mapping_writably_mapped(mapping);
	struct folio *folio;

	if (err)
		return err;
	do {
		folio = __filemap_get_folio(mapping, pos >> PAGE_SHIFT,
					    FGP_WRITEBEGIN | (large ? fgf_set_order(len) : 0),
					    mapping_gfp_mask(mapping));
		err = PTR_ERR_OR_ZERO(folio) ?:
		      coop_folio_make_writable(folio,
					       pos == folio_pos(folio) && len >= folio_size(folio));
		if (err && !IS_ERR(folio))
			folio_put(folio);
	} while (err == -EAGAIN);
	if (err)
		coop_dirty_end(obj);
	else
		*result = folio;
	return err;
}

static int write_end(const struct kiocb *iocb, struct address_space *mapping, loff_t pos,
		     unsigned int len, unsigned int copied, struct folio *folio, void *fsdata)
{
	struct coop_object *obj = coop_object(mapping->host);
	size_t from = offset_in_folio(folio, pos), to = from + copied;
	bool blank = !folio_test_uptodate(folio) && !folio_test_dirty(folio);

	/* A large folio cannot be partly dirty. The caller tries again with fewer bytes. */
	if (blank && folio_test_large(folio) && copied < folio_size(folio))
		copied = 0;
	if (!copied)
		goto out;
	coop_folio_dirty(folio, from, to);

	/* Hold the lock so that a change of version sees either the old size or this folio. */
	spin_lock(&obj->lock);
	if (blank &&
	    folio_pos(folio) >= max_t(u64, i_size_read(&obj->inode), obj->state.version.size)) {
		folio_zero_segments(folio, 0, from, to, folio_size(folio));
		folio_mark_uptodate(folio);
	}
	WRITE_ONCE(obj->dirty_end, max(obj->dirty_end, pos + copied));
	if (pos + copied > i_size_read(&obj->inode))
		i_size_write(&obj->inode, pos + copied);
	spin_unlock(&obj->lock);
out:
	folio_unlock(folio);
	folio_put(folio);
	coop_dirty_end(obj);
	return copied;
}

/* Zero what a mapping stored past the end of the file, before the file grows over it. */
static void clear_past_end(struct address_space *mapping, loff_t size)
{
	struct folio *folio = filemap_lock_folio(mapping, size >> PAGE_SHIFT);

	if (IS_ERR(folio))
		return;
	if (folio_test_uptodate(folio) && size == i_size_read(mapping->host) &&
	    !coop_folio_recall(folio))
		folio_zero_segment(folio, offset_in_folio(folio, size), folio_size(folio));
	folio_unlock(folio);
	folio_put(folio);
}

/* Charge written pages to the node's memory: a new block at once, and the others in batches. */
static void charge_written(struct coop_object *obj, loff_t pos, size_t len)
{
	long uncharged = READ_ONCE(obj->inode.i_mapping->nrpages) - READ_ONCE(obj->memory.charged);
	u64 block;

	for (block = pos >> COOP_BLOCK_SHIFT; block <= (pos + len - 1) >> COOP_BLOCK_SHIFT; block++)
		if (uncharged >= CHARGE_BATCH || !xa_load(&obj->memory.blocks, block))
			coop_block_add(obj, block);
}

/* Write in steps, and wait for eviction after each, to keep the node within its memory limit. */
static ssize_t write_in_strides(struct kiocb *iocb, struct iov_iter *from)
{
	struct coop_object *obj = coop_file_object(iocb->ki_filp);
	ssize_t result, total = 0;
	size_t count, len;

	do {
		count = iov_iter_count(from);
		len = min(count, coop_memory_stride(iocb->ki_filp));
		iov_iter_truncate(from, len);
		result = generic_perform_write(iocb, from);
		iov_iter_reexpand(from, count - max(result, 0));
		if (result <= 0)
			break;
		total += result;
		coop_trace_access(iocb->ki_filp, iocb->ki_pos - result, result, true);
		charge_written(obj, iocb->ki_pos - result, result);
		/* Commit so that the pages can be evicted. A later call reports any error. */
		if (coop_memory_wait(obj) == -EBUSY)
			coop_flush(obj);
	} while (result == len && len < count);
	return total ?: result;
}

static ssize_t buffered_write(struct kiocb *iocb, struct iov_iter *from)
{
	struct file *file = iocb->ki_filp;
	loff_t size = i_size_read(file_inode(file));
	ssize_t result = 0;

	/* Stop a writer whose earlier bytes the server has refused. */
	if (filemap_check_wb_err(file->f_mapping, READ_ONCE(file->f_wb_err)))
		result = file_check_and_advance_wb_err(file);
	if (result)
		return result;

	if (offset_in_page(size) && iocb->ki_pos > size)
		clear_past_end(file->f_mapping, size);
	return write_in_strides(iocb, from);
}

ssize_t coop_write_iter(struct kiocb *iocb, struct iov_iter *from)
{
	struct file *file = iocb->ki_filp;
	struct inode *inode = file_inode(file);
	ssize_t result = 0;
	int through;

	through = coop_unpin(file) ?: coop_lower_writes_through(coop_handle(file)->lower);
	if (through < 0)
		return through;
	if (down_write_killable(&inode->i_rwsem))
		return -EINTR;
	/* Only an append depends on what the file holds. */
	if (iocb->ki_flags & IOCB_APPEND)
		result = coop_use(coop_object(inode), coop_handle(file));
	result = result ?: generic_write_checks(iocb, from);
	if (result > 0)
		result = iocb->ki_flags & IOCB_DIRECT ? coop_direct_write(iocb, from) :
							buffered_write(iocb, from);
	inode_unlock(inode);
	if (result <= 0)
		return result;
	return through ? vfs_fsync(file, 0) ?: result : generic_write_sync(iocb, result);
}

static void invalidate_folio(struct folio *folio, size_t offset, size_t len)
{
	coop_folio_forget(folio, offset, offset + len);
}

/*
 * Refuse to release a folio with private data, which only a dirty folio has.
 *
 * Also refuse khugepaged, which collapses the folios of any filesystem's read-only files into a
 * huge one and would then map them without a fault. This is the only hook that can stop it. It is
 * recognised by having taken the folio off the LRU lists, which otherwise only reclaim does.
 */
static bool release_folio(struct folio *folio, gfp_t gfp)
{
	return !folio_test_private(folio) &&
	       (folio_test_lru(folio) || !gfp || (current->flags & PF_MEMALLOC));
}

/*
 * The new folio enters the cache before it is marked up to date. An invalidation would then take it
 * for one that is being read, and skip it. So no folio may move while the version changes.
 */
static int migrate_one(struct address_space *mapping, struct folio *dst, struct folio *src,
		       enum migrate_mode mode)
{
	struct coop_object *obj = coop_object(mapping->host);
	int err;

	if (!down_read_trylock(&obj->change_sem))
		return -EAGAIN;
	err = filemap_migrate_folio(mapping, dst, src, mode);
	up_read(&obj->change_sem);
	return err;
}

COOP_WRITE_OPS(write_begin_op, write_begin, write_end_op, write_end);

const struct address_space_operations coop_aops = {
	.read_folio = coop_read_folio,
	.readahead = coop_readahead,
	.write_begin = write_begin_op,
	.write_end = write_end_op,
	.writepages = coop_writepages,
	.dirty_folio = filemap_dirty_folio,
	.invalidate_folio = invalidate_folio,
	.release_folio = release_folio,
	.migrate_folio = migrate_one,
	COOP_ERROR_REMOVE_OP,
};
