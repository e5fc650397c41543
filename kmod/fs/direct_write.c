// SPDX-License-Identifier: GPL-2.0
/*
 * Direct writes, each of which is committed before it completes.
 *
 * A file has one commit at a time, so asynchronous writes share them. A worker opens a commit and
 * sends each write as it comes, until the server answers the first. When the server has answered
 * them all, the worker ends the commit and completes the writes together.
 */
#include <linux/sched/mm.h>

#include "coherence/commit.h"
#include "fs/direct.h"
#include "nfs/write.h"

static ssize_t send(struct coop_transfer *t, struct coop_commit *commit, struct kiocb *iocb)
{
	struct iov_iter from;

	coop_commit_add(commit, t->pos, t->pos + t->len);
	coop_transfer_iter(t, &from);
	return coop_lower_write(iocb, &from);
}

/* Call with the server's answer to a write. Returns the result for the program. */
static ssize_t finish(struct coop_transfer *t, ssize_t result)
{
	struct file *file = t->iocb->ki_filp;

	if (result <= 0)
		return coop_errno(result);
	coop_count(coop_object_node(coop_file_object(file)), COOP_BYTES_WRITTEN, result);
	return coop_lower_sync(coop_handle(file)->lower, true) ?: result;
}

static ssize_t write_now(struct coop_transfer *t)
{
	struct file *file = t->iocb->ki_filp;
	struct coop_commit commit;
	struct kiocb iocb;
	ssize_t result;

	coop_transfer_iocb(t, &iocb);
	result = coop_transfer_flush(t) ?:
		 coop_commit_begin(&commit, coop_file_object(file), &iocb.ki_filp->f_path);
	if (result)
		return result;
	result = finish(t, send(t, &commit, &iocb));
	coop_commit_end(&commit, min(result, 0));
	return result;
}

static void answered(struct kiocb *iocb, long result)
{
	struct coop_transfer *t = container_of(iocb, struct coop_transfer, lower);
	struct coop_object *obj = coop_file_object(t->iocb->ki_filp);

	t->result = result;
	/* The worker needs the lock to see this, so the object outlives the wake-up. */
	guard(spinlock)(&obj->lock);
	obj->direct.joinable = false;
	obj->direct.in_flight--;
	wake_up(&obj->direct.wait);
}

static void send_queued(struct coop_transfer *t, struct coop_commit *commit)
{
	/* Outside a NOFS scope, NFS lets a worker's allocations fail at the first try. */
	unsigned int nofs = memalloc_nofs_save();
	ssize_t result;

	coop_transfer_iocb(t, &t->lower);
	t->lower.ki_complete = answered;
	CLASS(coop_as_opener, opener)(t->lower.ki_filp);
	result = send(t, commit, &t->lower);
	memalloc_nofs_restore(nofs);
	if (result != -EIOCBQUEUED)
		answered(&t->lower, result);
}

static struct coop_transfer *first_queued(struct coop_object *obj)
{
	lockdep_assert_held(&obj->lock);
	return list_first_entry_or_null(&obj->direct.queued, struct coop_transfer, link);
}

/*
 * Move the next write to @batch and set @next to it, if it may join the commit. Returns false if
 * there is nothing to do but wait. Dirty pages must be committed before a write that overlaps them.
 */
static bool take_next(struct coop_object *obj, struct list_head *batch, struct coop_transfer **next)
{
	struct coop_direct_writes *writes = &obj->direct;

	guard(spinlock)(&obj->lock);
	if (list_empty(batch))
		writes->joinable = true;
	else if (coop_object_dirty(obj))
		writes->joinable = false;
	*next = writes->joinable ? first_queued(obj) : NULL;
	if (!*next)
		return !writes->in_flight;
	list_move_tail(&(*next)->link, batch);
	writes->in_flight++;
	return true;
}

/* Commit the queued write @first, and those that can join it. */
static void write_batch(struct coop_object *obj, struct coop_transfer *first)
{
	struct file *lower = coop_handle(first->iocb->ki_filp)->lower;
	const struct cred *cred = override_creds(lower->f_cred);
	struct coop_transfer *t, *next;
	struct coop_commit commit;
	LIST_HEAD(batch);
	int err = 0;

	/* A worker gets no signals, and a failed write-back reports its error to fsync(). */
	coop_transfer_flush(first);
	coop_commit_begin_batch(&commit, obj, &lower->f_path);
	do {
		wait_event_idle(obj->direct.wait, take_next(obj, &batch, &t));
		if (t)
			send_queued(t, &commit);
	} while (t);
	list_for_each_entry(t, &batch, link) {
		t->result = finish(t, t->result);
		err = err ?: min(t->result, 0);
	}
	coop_commit_end(&commit, err);
	revert_creds(cred);
	list_for_each_entry_safe(t, next, &batch, link) {
		inode_dio_end(&obj->inode);
		coop_transfer_complete(t, t->result);
	}
}

static void write_work(struct work_struct *work)
{
	struct coop_object *obj = container_of(work, struct coop_object, direct.work);
	struct coop_transfer *first;

	do {
		spin_lock(&obj->lock);
		first = first_queued(obj);
		obj->direct.busy = first;
		spin_unlock(&obj->lock);
		if (first)
			write_batch(obj, first);
	} while (first);
	coop_object_put(obj);
}

/* NFS can refuse a write under a lost lock only if the process that holds the lock submits it. */
static bool has_posix_locks(struct coop_object *obj)
{
	struct file_lock_context *locks = locks_inode_context(obj->lower);

	return locks && !list_empty_careful(&locks->flc_posix);
}

ssize_t coop_direct_write(struct kiocb *iocb, struct iov_iter *from)
{
	struct coop_object *obj = coop_file_object(iocb->ki_filp);
	struct coop_transfer *t;

	/* The next append needs the size that this one leaves. */
	if (!coop_direct_may_queue(iocb, from) || (iocb->ki_flags & IOCB_APPEND) ||
	    has_posix_locks(obj))
		return coop_direct_sync(iocb, from, write_now);
	t = coop_transfer_queued(iocb, from);
	if (IS_ERR(t))
		return PTR_ERR(t);
	inode_dio_begin(&obj->inode);
	guard(spinlock)(&obj->lock);
	list_add_tail(&t->link, &obj->direct.queued);
	wake_up(&obj->direct.wait);
	if (!obj->direct.busy) {
		obj->direct.busy = true;
		coop_object_get(obj);
		INIT_WORK(&obj->direct.work, write_work);
		queue_work(coop_direct_wq, &obj->direct.work);
	}
	return -EIOCBQUEUED;
}
