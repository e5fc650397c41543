// SPDX-License-Identifier: GPL-2.0
/*
 * Pinned descriptors. A quasi open pins its descriptor to a snapshot, and reads, faults and fstat()
 * then see that one version. A write, a lock, direct I/O or a shared writable mapping unpins the
 * descriptor, which from then on follows commits.
 */
#include <linux/mm.h>
#include <linux/uio.h>

#include "coherence/renew.h"
#include "fs/fs.h"
#include "inode/folio.h"
#include "inode/outdate.h"

void coop_pin(struct coop_handle *handle, struct coop_snapshot *snapshot)
{
	struct coop_object *obj = coop_file_object(handle->file);

	guard(spinlock)(&obj->lock);
	handle->snapshot = snapshot;
	handle->pinned = true;
	handle->pinned_size = snapshot->version.size;
	handle->no_copy_ops = coop_super(obj->inode.i_sb)->ops->no_copy_file;
	if (handle->pinned_size > i_size_read(&obj->inode))
		WRITE_ONCE(handle->file->f_op, handle->no_copy_ops);
	list_move(&handle->link, &obj->pinned);
}

/* A snapshot's bytes cannot be read again, so only a new open can get past a memory error. */
static bool is_poisoned(struct file *file, struct folio *folio)
{
	if (!coop_folio_poisoned(folio))
		return false;
	coop_snapshot_outdate(coop_file_object(file));
	return true;
}

ssize_t coop_pinned_read(struct kiocb *iocb, struct iov_iter *to)
{
	const struct coop_snapshot *snapshot = coop_handle(iocb->ki_filp)->snapshot;
	ssize_t total = 0;

	while (iov_iter_count(to) && iocb->ki_pos < snapshot->version.size) {
		struct folio *folio = snapshot->folios[iocb->ki_pos >> PAGE_SHIFT];
		size_t offset = offset_in_folio(folio, iocb->ki_pos);
		size_t len = min_t(u64, folio_size(folio) - offset,
				   snapshot->version.size - iocb->ki_pos);
		size_t copied;

		if (is_poisoned(iocb->ki_filp, folio))
			return total ?: -EIO;
		copied = copy_folio_to_iter(folio, offset, len, to);
		iocb->ki_pos += copied;
		total += copied;
		if (copied < len && iov_iter_count(to))
			return total ?: -EFAULT;
		cond_resched();
	}
	return total;
}

/*
 * Map the snapshot's folio, which may no longer be in the page cache. If it still is, it will be
 * unmapped under its lock when it leaves, and the next fault maps it again.
 */
vm_fault_t coop_pinned_fault(struct vm_fault *vmf)
{
	const struct coop_snapshot *snapshot = coop_handle(vmf->vma->vm_file)->snapshot;
	struct folio *folio;

	if (vmf->pgoff >= DIV_ROUND_UP(snapshot->version.size, PAGE_SIZE))
		return VM_FAULT_SIGBUS;
	folio = snapshot->folios[vmf->pgoff];
	if (is_poisoned(vmf->vma->vm_file, folio))
		return VM_FAULT_HWPOISON;
	folio_lock(folio);
	if (!coop_pinned(vmf->vma->vm_file)) {
		folio_unlock(folio);
		return VM_FAULT_NOPAGE;
	}
	folio_get(folio);
	vmf->page = folio_file_page(folio, vmf->pgoff);
	return VM_FAULT_LOCKED;
}

/* If this is fstat() of a pinned descriptor, fill @stat from its snapshot and return true. */
bool coop_pinned_stat(struct coop_object *obj, const struct path *path, struct kstat *stat)
{
	struct coop_handle *handle;

	if (list_empty_careful(&obj->pinned))
		return false;
	guard(spinlock)(&obj->lock);
	list_for_each_entry(handle, &obj->pinned, link) {
		if (coop_is_fstat_of(handle->file, path)) {
			*stat = handle->snapshot->stat;
			return true;
		}
	}
	return false;
}

static void unmap_snapshot(struct coop_object *obj, const struct coop_snapshot *snapshot)
{
	pgoff_t i;

	/* Wait for the faults that saw the descriptor as still pinned. */
	for (i = 0; i < DIV_ROUND_UP(snapshot->version.size, PAGE_SIZE); i++) {
		folio_lock(snapshot->folios[i]);
		folio_unlock(snapshot->folios[i]);
		cond_resched();
	}
	unmap_mapping_range(obj->inode.i_mapping, 0, 0, false);
}

/* The handle keeps the snapshot until the close, because reads may still be using it. */
int __coop_unpin(struct file *file)
{
	struct coop_object *obj = coop_file_object(file);
	struct coop_handle *handle = coop_handle(file);
	int err = coop_need_lower(file);
	bool was_pinned;

	if (err)
		return err;
	spin_lock(&obj->lock);
	was_pinned = handle->pinned;
	if (was_pinned) {
		/* Clearing the epoch makes the next read check the user's permission. */
		handle->epoch = 0;
		list_move_tail(&handle->link, &obj->handles);
		WRITE_ONCE(file->f_op, obj->inode.i_fop);
		/* Pairs with coop_pinned(): a task that sees false also sees the lower file. */
		smp_store_release(&handle->pinned, false);
	}
	spin_unlock(&obj->lock);

	if (was_pinned)
		coop_count(coop_object_node(obj), COOP_QUASI_UNPINNED, 1);
	if (READ_ONCE(handle->mapped)) {
		coop_renew_mapped(obj, handle);
		unmap_snapshot(obj, handle->snapshot);
	}
	return 0;
}
