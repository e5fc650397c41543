// SPDX-License-Identifier: GPL-2.0
/* Memory mappings of regular files: mmap(), read faults and write faults. */
#include <linux/mm.h>

#include "coherence/check.h"
#include "coherence/commit.h"
#include "coherence/renew.h"
#include "fs/fs.h"
#include "inode/copies.h"
#include "inode/folio.h"
#include "inode/waited.h"
#include "pool/pool.h"
#include "read/fetch.h"

/* The pages to read around a fault that misses. This is NFS's default. */
#define FAULT_PAGES (SZ_128K / PAGE_SIZE)
/* How much is committed when a store meets a large folio that write() has dirtied. */
#define FLUSH_SIZE SZ_4M

static bool within_file(const struct vm_fault *vmf)
{
	return vmf->pgoff < DIV_ROUND_UP(i_size_read(file_inode(vmf->vma->vm_file)), PAGE_SIZE);
}

/*
 * filemap_fault() would read a full read-ahead window around every miss. Treat the miss like a
 * small read() instead, so that the window grows only if the faults are sequential.
 */
static void start_readahead(struct vm_fault *vmf)
{
	struct file *file = vmf->vma->vm_file;
	struct folio *folio;

	if (vmf->vma->vm_flags & (VM_RAND_READ | VM_SEQ_READ))
		return;
	folio = filemap_get_folio(file->f_mapping, vmf->pgoff);
	if (!IS_ERR(folio))
		return folio_put(folio);
	page_cache_sync_readahead(file->f_mapping, &file->f_ra, file,
				  round_down(vmf->pgoff, FAULT_PAGES), FAULT_PAGES);
	/* A program uses only a small part of its libraries. */
	if (!READ_ONCE(coop_file_object(file)->read.executed) &&
	    !in_range64(vmf->pgoff, file->f_ra.start, file->f_ra.size))
		coop_sweep(file);
}

/* A fault that waits may drop mmap_lock, after which only our own reference keeps the file. */
static vm_fault_t timed_fault(struct vm_fault *vmf)
{
	struct file *file = vmf->vma->vm_file;
	struct coop_object *obj = coop_file_object(file);
	struct coop_stopwatch watch = coop_stopwatch_start(obj);
	vm_fault_t result;

	if (!atomic_read(&obj->read.nr_fetches) &&
	    !(vmf->vma->vm_flags & (VM_RAND_READ | VM_SEQ_READ)))
		return filemap_fault(vmf);
	get_file(file);
	result = filemap_fault(vmf);
	coop_stopwatch_stop(watch, obj, coop_handle(file)->job);
	fput(file);
	return result;
}

static vm_fault_t coop_fault(struct vm_fault *vmf)
{
	struct file *file = vmf->vma->vm_file;
	struct coop_object *obj = coop_file_object(file);
	unsigned int errors = READ_ONCE(obj->read.errors);
	bool missed = false;
	vm_fault_t result;
	int err;

	coop_trace_access(file, (loff_t)vmf->pgoff << PAGE_SHIFT, PAGE_SIZE, false);
	coop_handle_read(obj, coop_handle(file), PAGE_SIZE);
	if (coop_pinned(file))
		return coop_pinned_fault(vmf);
	coop_memory_stride(file);
	err = coop_use_for(obj, coop_handle(file), COOP_CHECK_FAULT) ?:
	      coop_settle(obj, coop_handle(file), PAGE_SIZE);
	if (!err) {
		if (coop_contended(obj) && within_file(vmf))
			missed = coop_fetch_between_commits(file, vmf->pgoff) == -EIO;
		else
			start_readahead(vmf);
		coop_memory_wait(obj);
	}
	/* A killed task needs an error too, or a fault in kernel mode would repeat for ever. */
	if (err || fatal_signal_pending(current))
		return vmf_error(err ?: -EINTR);
	coop_copies_hit(obj, (loff_t)vmf->pgoff << PAGE_SHIFT, PAGE_SIZE);
	coop_blocks_hit(obj, (loff_t)vmf->pgoff << PAGE_SHIFT, PAGE_SIZE);
	result = missed ? VM_FAULT_SIGBUS : timed_fault(vmf);
	if (result & VM_FAULT_LOCKED)
		coop_renew_touch(obj);
	/* If the server reported no error, the file changed during the fault. Retry the fault. */
	if (result == VM_FAULT_SIGBUS && !coop_fetch_error_since(file, errors) && within_file(vmf))
		return VM_FAULT_NOPAGE;
	return result;
}

static vm_fault_t coop_map_pages(struct vm_fault *vmf, pgoff_t first, pgoff_t last)
{
	struct file *file = vmf->vma->vm_file;
	struct coop_object *obj = coop_file_object(file);
	vm_fault_t result;

	/* Checking the version could sleep. Map nothing, which leaves the check to coop_fault(). */
	if (coop_pinned(file) || !coop_handle_fresh(obj, coop_handle(file), COOP_CHECK_FAULT))
		return 0;
	coop_handle_read(obj, coop_handle(file), (last - first) << PAGE_SHIFT);
	/* Other threads can use the pages at once, so the lease's timer must be running by then. */
	coop_renew_touch(obj);
	result = filemap_map_pages(vmf, first, last);
	coop_renew_touch(obj);
	return result;
}

static vm_fault_t coop_page_mkwrite(struct vm_fault *vmf)
{
	struct file *file = vmf->vma->vm_file;
	struct coop_object *obj = coop_file_object(file);
	struct folio *folio = page_folio(vmf->page);
	vm_fault_t result = VM_FAULT_NOPAGE;
	int err = coop_dirty_begin(obj, coop_handle(file));
	loff_t len, pos = (loff_t)vmf->pgoff << PAGE_SHIFT;

	if (err)
		return vmf_error(err);
	sb_start_pagefault(obj->inode.i_sb);
	folio_lock(folio);
	len = i_size_read(&obj->inode) - pos;
	if (folio->mapping != file->f_mapping || !folio_test_uptodate(folio)) {
		folio_unlock(folio);
	} else if (len <= 0) {
		folio_unlock(folio);
		result = VM_FAULT_SIGBUS;
	} else if (folio_test_large(folio) && folio_test_dirty(folio)) {
		/*
		 * A page of a writable mapping can be pinned for DMA, and a later split would then
		 * lose the device's bytes. Clean the folio, so that the repeated fault splits it.
		 */
		folio_unlock(folio);
		err = coop_flush_range(obj, round_down(pos, FLUSH_SIZE), pos | (FLUSH_SIZE - 1));
	} else if (!coop_folio_make_writable(folio, false)) {
		coop_trace_access(file, pos, min_t(loff_t, len, PAGE_SIZE), true);
		coop_folio_dirty_mapped(folio, min_t(loff_t, len, PAGE_SIZE));
		/* The folio has been unlocked since coop_fault(). */
		coop_renew_touch(obj);
		result = VM_FAULT_LOCKED;
	}
	sb_end_pagefault(obj->inode.i_sb);
	coop_dirty_end(obj);
	return err ? vmf_error(err) : result;
}

static const struct vm_operations_struct vm_ops = {
	.fault = coop_fault,
	.map_pages = coop_map_pages,
	.page_mkwrite = coop_page_mkwrite,
};

int coop_mmap(struct file *file, struct vm_area_struct *vma)
{
	struct coop_object *obj = coop_file_object(file);
	int err = vma_is_shared_maywrite(vma) ? coop_unpin(file) : 0;

	if (!err && !coop_pinned(file))
		err = coop_use(obj, coop_handle(file));
	if (err)
		return err;
	coop_renew_mapped(obj, coop_handle(file));
	/* Make the kernel always call release_folio() in write.c, which refuses huge pages. */
	if (IS_ENABLED(CONFIG_READ_ONLY_THP_FOR_FS))
		mapping_set_release_always(file->f_mapping);
	if (vma->vm_flags & VM_EXEC)
		WRITE_ONCE(obj->read.executed, true);
	vma->vm_ops = &vm_ops;
	return 0;
}
