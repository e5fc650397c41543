// SPDX-License-Identifier: GPL-2.0
/*
 * read() and splice() of regular files. Each attempt checks that the cache is current and then
 * reads through the page cache. It is repeated if the file changed meanwhile.
 */
#include <linux/fs.h>
#include <linux/splice.h>
#include <linux/uio.h>

#include "coherence/check.h"
#include "fs/direct.h"
#include "fs/fs.h"
#include "inode/copies.h"
#include "inode/waited.h"
#include "pool/pool.h"
#include "read/fetch.h"

/**
 * struct attempt - one try at a read, private to the reading task
 * @errors: the object's count of failed fetches before the attempt
 * @pos: the file position at which the attempt starts
 * @len: the number of bytes to read
 * @last: @len reaches the end of the request or the end of the file
 * @watch: times the attempt's waits for data
 */
struct attempt {
	unsigned int errors;
	loff_t pos;
	size_t len;
	bool last;
	struct coop_stopwatch watch;
};

/*
 * Limit the attempt to the file's present size. If the file grows meanwhile, the reader may already
 * hold the old last page, and must not return that page's padding as data.
 */
static int begin_attempt(struct attempt *a, struct file *file, loff_t pos, size_t len)
{
	struct coop_object *obj = coop_file_object(file);
	int err = coop_use(obj, coop_handle(file));

	if (!err && pos < i_size_read(&obj->inode))
		err = coop_settle(obj, coop_handle(file),
				  min_t(u64, len, i_size_read(&obj->inode) - pos));
	a->pos = pos;
	a->errors = READ_ONCE(obj->read.errors);
	len = clamp_t(loff_t, i_size_read(&obj->inode) - pos, 0, len);
	a->len = min(len, coop_memory_stride(file));
	a->last = a->len == len;
	a->watch = coop_stopwatch_start(obj);
	return err;
}

/*
 * Account for an attempt, and return whether to repeat it. The page cache returns -EIO for any
 * folio that was not filled. If a fetch failed, put the server's error in @result. If none did, the
 * file changed during the read.
 */
static bool must_retry(const struct attempt *a, struct file *file, ssize_t *result)
{
	struct coop_object *obj = coop_file_object(file);

	coop_stopwatch_stop(a->watch, obj, coop_handle(file)->job);
	if (*result != -EIO) {
		if (*result > 0) {
			coop_count_read(file, a->pos, *result);
			coop_copies_hit(obj, a->pos, *result);
			coop_blocks_hit(obj, a->pos, *result);
			coop_memory_wait(obj);
		}
		return false;
	}
	*result = coop_fetch_error_since(file, a->errors);
	return !*result;
}

/*
 * Whether a read may go straight to the server, where no commit can force it to start again. The
 * server must have all that this node has written. The buffer must not be kernel memory, because
 * NFS goes on filling it after the reader has been killed.
 */
static bool may_bypass(struct coop_object *obj, const struct iov_iter *to)
{
	if (iov_iter_is_kvec(to) || coop_object_dirty(obj))
		return false;
	smp_rmb();	/* a commit sets state.commit before it cleans a page */
	return !READ_ONCE(obj->state.commit);
}

/* Read a file that changes faster than it can be fetched. @direct reports a cache bypass. */
static ssize_t read_contended(struct kiocb *iocb, struct iov_iter *to, bool *direct)
{
	int flags = iocb->ki_flags;
	ssize_t result;

	iocb->ki_flags |= IOCB_NOIO;
	result = filemap_read(iocb, to, 0);
	iocb->ki_flags = flags;
	if (result != -EAGAIN)
		return result;
	if (!may_bypass(coop_file_object(iocb->ki_filp), to)) {
		iov_iter_truncate(to, PAGE_SIZE - offset_in_page(iocb->ki_pos));
		return coop_fetch_between_commits(iocb->ki_filp, iocb->ki_pos >> PAGE_SHIFT) ?:
		       filemap_read(iocb, to, 0);
	}
	/* Read one buffer at a time. Two may overlap, and NFS uses them as scratch space. */
	if (iter_is_iovec(to)) {
		iov_iter_advance(to, 0);	/* skip empty buffers */
		iov_iter_truncate(to, iov_iter_single_seg_count(to));
	}
	result = coop_direct_sync(iocb, to, coop_direct_from_server);
	*direct = result;
	/* NFS returns 0 both at the end of the file and when out of memory. A fetch tells which. */
	return result ?: filemap_read(iocb, to, 0);
}

ssize_t coop_read_iter(struct kiocb *iocb, struct iov_iter *to)
{
	struct coop_object *obj = coop_file_object(iocb->ki_filp);
	ssize_t result, total = 0;
	struct attempt a;

	/* A direct read may go to the server, so it must not fill kernel memory either. */
	if ((iocb->ki_flags & IOCB_DIRECT) && !iov_iter_is_kvec(to))
		return coop_unpin(iocb->ki_filp) ?: coop_direct_read(iocb, to);
	if (coop_pinned(iocb->ki_filp)) {
		result = coop_pinned_read(iocb, to);
		coop_count_read(iocb->ki_filp, iocb->ki_pos - result, max(result, 0));
		return result;
	}
	/* Programs take a short read for the end of the file, so continue after a short attempt. */
	for (;;) {
		size_t count = iov_iter_count(to);
		bool direct = false;

		result = begin_attempt(&a, iocb->ki_filp, iocb->ki_pos, count);
		if (result || !a.len)
			break;
		iov_iter_truncate(to, a.len);
		result = coop_contended(obj) ? read_contended(iocb, to, &direct) :
					       filemap_read(iocb, to, 0);
		iov_iter_reexpand(to, count - max(result, 0));
		if (!direct && must_retry(&a, iocb->ki_filp, &result))
			continue;
		if (result <= 0)
			break;
		total += result;
		if (READ_ONCE(obj->read.scattered))
			coop_sweep(iocb->ki_filp);
		if (result == a.len && a.last)
			break;
	}
	return total ?: result;
}

ssize_t coop_splice_read(struct file *file, loff_t *pos, struct pipe_inode_info *pipe, size_t len,
			 unsigned int flags)
{
	struct attempt a;
	ssize_t result;

	/* Copy if folios may be dirty: those can lose their up-to-date flag while in the pipe. */
	if (coop_pinned(file) || READ_ONCE(coop_file_object(file)->dirty_end) ||
	    mapping_writably_mapped(file->f_mapping) || (file->f_flags & O_DIRECT))
		return copy_splice_read(file, pos, pipe, len, flags);
	do {
		if (coop_contended(coop_file_object(file)))
			return copy_splice_read(file, pos, pipe, len, flags);
		result = begin_attempt(&a, file, *pos, len);
		if (result || !a.len)
			break;
		result = filemap_splice_read(file, pos, pipe, a.len, flags);
	} while (must_retry(&a, file, &result));
	return result;
}
