// SPDX-License-Identifier: GPL-2.0
/* Opening a regular file in its read mode, and closing it. */
#include <linux/file.h>
#include <linux/fs_struct.h>

#include "cluster/policy.h"
#include "coherence/check.h"
#include "coherence/commit.h"
#include "coherence/renew.h"
#include "fs/fs.h"
#include "pool/pool.h"

/* NFS has no atomic append, so it refuses O_APPEND with O_DIRECT. Do the same. */
int coop_check_flags(int flags)
{
	return (flags & O_APPEND) && (flags & O_DIRECT) ? -EINVAL : 0;
}

static struct coop_handle *new_handle(struct file *file)
{
	int err = coop_check_flags(file->f_flags) ?: generic_file_open(file_inode(file), file);
	struct coop_handle *handle;

	if (err)
		return ERR_PTR(err);
	handle = kzalloc(sizeof(*handle), GFP_KERNEL_ACCOUNT);
	if (!handle)
		return ERR_PTR(-ENOMEM);
	handle->file = file;
	handle->job = coop_job_of_current(&coop_object_node(coop_file_object(file))->jobs);
	INIT_LIST_HEAD(&handle->link);
	file->private_data = handle;
	file->f_mode |= FMODE_CAN_ODIRECT;
	return handle;
}

static void free_handle(struct file *file)
{
	struct coop_object *obj = coop_file_object(file);
	struct coop_handle *handle = coop_handle(file);

	coop_handle_detach(obj, handle);
	coop_stream_leave(coop_memory_of(obj), &handle->stream);
	if (handle->unreported)
		coop_read_rate_add(obj, handle->unreported);
	if (handle->mapped)
		coop_renew_unmapped(obj);
	if (handle->snapshot)
		coop_snapshot_put(obj, handle->snapshot);
	if (handle->lower) {
		coop_release_locks(handle);
		fput(handle->lower);
	}
	put_pid(handle->strong_owner);
	coop_job_put(handle->job);
	kfree(handle);
	file->private_data = NULL;
}

/* Whether the VFS will truncate the file although the descriptor cannot write. */
static bool only_truncates(const struct file *file)
{
	return (file->f_flags & O_TRUNC) && !(file->f_mode & (FMODE_WRITE | FMODE_CREATED));
}

/* An open that does not read, bypasses the cache or starts an empty file needs no quasi-copy. */
static bool wants_snapshot(const struct file *file, const struct coop_policy *policy)
{
	return policy->mode == COOPFS_QUASI && (file->f_mode & FMODE_READ) &&
	       !(file->f_flags & (O_TRUNC | O_DIRECT)) && !(file->f_mode & FMODE_CREATED);
}

/*
 * Check the right to open where NFS has not done so against current attributes. If @shared is not
 * NULL, an answer within that policy's bounds may decide.
 */
static int check_permission(const struct file *file, const struct coop_policy *shared)
{
	int mask = file->f_flags & __FMODE_EXEC ? MAY_EXEC : ACC_MODE(file->f_flags);
	struct coop_object *obj = coop_file_object(file);
	int err;

	if (file->f_flags & O_TRUNC)
		mask |= MAY_WRITE;
	err = shared ? coop_may(obj, shared, mask) : -EAGAIN;
	return err == -EAGAIN ?
	       coop_errno(inode_permission(&nop_mnt_idmap, obj->lower, mask)) : err;
}

/* Finish an open that has its lower file. @by_name means that ->atomic_open() opened that file. */
static int open_on_nfs(struct file *file, struct coop_handle *handle,
		       const struct coop_policy *policy, bool by_name)
{
	struct coop_object *obj = coop_file_object(file);
	bool strong = policy->mode == COOPFS_STRONG;
	bool access_unchecked = !by_name && coop_lookup_skips_server(obj);
	const struct path *lower = &handle->lower->f_path;
	struct coop_snapshot *snapshot;
	int err;

	coop_object_set_sharing(obj, policy);
	if (access_unchecked && wants_snapshot(file, policy) && !(file->f_mode & FMODE_WRITE)) {
		/* The reply to ACCESS brings the attributes too. */
		err = check_permission(file, NULL) ?: coop_check(obj, lower, COOP_CHECK_GUESS);
	} else {
		/* NFS 4 checks permission in its open, but the lower open had no O_TRUNC. */
		err = (strong ? coop_strong_lock(file, handle) : 0) ?:
		      coop_check(obj, lower, strong ? COOP_CHECK_LOCK : COOP_CHECK_OPEN) ?:
		      access_unchecked || only_truncates(file) ? check_permission(file, NULL) : 0;
	}
	if (err)
		return err;
	/* NFS 4.1 opens by handle, which can reach a replaced file that is still open elsewhere. */
	if (!obj->lower->i_nlink && !d_unhashed(file_dentry(file)) && !by_name) {
		d_drop(handle->lower->f_path.dentry);
		return -EOPENSTALE;
	}
	coop_handle_attach(obj, handle);
	coop_copy_attributes(&obj->inode);
	if (!wants_snapshot(file, policy) || coop_read_on_demand(policy, i_size_read(&obj->inode)))
		return 0;

	CLASS(coop_pinning, pinning)(obj);
	snapshot = coop_snapshot_load(obj, handle, policy);
	if (!IS_ERR_OR_NULL(snapshot))
		coop_pin(handle, snapshot);
	return PTR_ERR_OR_ZERO(snapshot);
}

/* Open @file over @lower, which has just been opened or created by name. */
int coop_open_with_lower(struct file *file, struct file *lower, const struct coop_policy *policy)
{
	struct coop_handle *handle = new_handle(file);
	int err;

	if (IS_ERR(handle))
		return PTR_ERR(handle);
	handle->lower = get_file(lower);
	err = open_on_nfs(file, handle, policy, true);
	if (err)
		free_handle(file);
	return err;
}

/*
 * Whether the opener will retry after -EOPENSTALE. Only the VFS's path walk, nfsd and fanotify
 * understand that error. overlayfs does not, and also opens files to list or copy them. It does so
 * on private mounts, which cannot be reached from the task's root.
 */
static bool can_retry(struct file *file)
{
	struct path root;
	bool reachable;

	if (!current->fs)
		return false;
	get_fs_root(current->fs, &root);
	reachable = path_is_under(file_user_path(file), &root);
	path_put(&root);
	return reachable;
}

/*
 * Find the policy for an open. The open may reveal a new mount point, whose rules show that the
 * path walk was wrong to use answers. Then return -EOPENSTALE to have the walk repeated.
 */
int coop_open_policy(struct file *file, struct coop_policy *policy)
{
	struct dentry *dentry = file_dentry(file);
	bool was_quasi = coop_dentry_policy(dentry, true, policy) > 0;
	bool new_mount_point = !coop_file_is_backing(file) && coop_mount_point_note(&file->f_path);
	int err = coop_policy_for(dentry, policy);

	if (!err && coop_file_is_backing(file))
		err = coop_policy_on_overlay(coop_volume(dentry->d_sb)->node, file_user_path(file),
					     policy);
	if (!err && new_mount_point && was_quasi && policy->mode != COOPFS_QUASI && can_retry(file))
		return -EOPENSTALE;
	return err;
}

static int open_lower_and_finish(struct file *file, struct coop_handle *handle,
				 const struct coop_policy *policy)
{
	int flags = coop_lower_flags(file->f_flags);
	struct file *lower;

	/* A truncating open must exclude readers, and a write lock needs a writable file. */
	if (policy->mode == COOPFS_STRONG && only_truncates(file))
		flags = (flags & ~O_ACCMODE) | O_RDWR;
	lower = coop_open_lower(file, flags);
	if (IS_ERR(lower))
		return PTR_ERR(lower);
	handle->lower = lower;
	return open_on_nfs(file, handle, policy, false);
}

/* Open read-only under quasi. If a copy is within the bounds, the server need not be asked. */
static int open_quasi(struct file *file, struct coop_handle *handle,
		      const struct coop_policy *policy)
{
	struct coop_query q = { coop_file_object(file), policy };
	struct coop_snapshot *snapshot;
	int err;

	CLASS(coop_pinning, pinning)(q.obj);
	coop_object_set_sharing(q.obj, policy);
	snapshot = coop_open_from_peer(&q, handle);
	err = PTR_ERR_OR_ZERO(snapshot);
	if (!snapshot) {
		err = open_lower_and_finish(file, handle, policy);
		if (!err)
			coop_share_open(&q, handle);
	}
	coop_query_end(&q);
	if (IS_ERR_OR_NULL(snapshot))
		return err;
	coop_pin(handle, snapshot);
	err = check_permission(file, coop_names_shared(coop_volume(q.obj->inode.i_sb), policy) ?
				     policy : NULL);
	/* Old bytes must not run with a new version's setuid bit. */
	if (!err && (file->f_flags & __FMODE_EXEC) &&
	    !coop_snapshot_matches_inode(q.obj, snapshot)) {
		coop_snapshot_outdate(q.obj);
		err = -EOPENSTALE;
	}
	return err;
}

int coop_open(struct inode *inode, struct file *file)
{
	struct coop_handle *handle = new_handle(file);
	struct coop_policy policy;
	bool quasi;
	int err;

	if (IS_ERR(handle))
		return PTR_ERR(handle);
	err = coop_open_policy(file, &policy);
	quasi = !err && wants_snapshot(file, &policy);
	/* Commit first, so that the snapshot includes this node's own writes. */
	if (quasi)
		err = coop_flush(coop_object(inode));
	if (!err && quasi && !(file->f_mode & FMODE_WRITE))
		err = open_quasi(file, handle, &policy);
	else if (!err)
		err = open_lower_and_finish(file, handle, &policy);
	if (err)
		free_handle(file);
	if (err == -ESTALE || err == -EOPENSTALE)
		coop_name_is_stale(file_dentry(file));
	return err == -EOPENSTALE && !can_retry(file) ? -ESTALE : err;
}

/* Closing even a read-only descriptor can release a lock, so commit what was written under it. */
static void flush_on_close(struct file *file)
{
	struct coop_object *obj = coop_file_object(file);

	if ((file->f_mode & FMODE_WRITE) || locks_inode_context(obj->lower))
		coop_flush_fully(obj);
}

int coop_close(struct file *file, fl_owner_t id)
{
	struct coop_object *obj = coop_file_object(file);
	struct file_lock_context *locks = locks_inode_context(obj->lower);

	flush_on_close(file);
	/* The locks are on the lower inode, where the VFS does not look. */
	if (locks && !list_empty(&locks->flc_posix) && !coop_need_lower(file))
		locks_remove_posix(coop_handle(file)->lower, id);
	if (!(file->f_mode & FMODE_WRITE))
		return 0;
	/* Report the error without consuming it, since this may be a child's copy of the file. */
	return filemap_check_wb_err(file->f_mapping, READ_ONCE(file->f_wb_err));
}

int coop_release(struct inode *inode, struct file *file)
{
	/* A mapping may have been written to since the close. */
	flush_on_close(file);
	/* Mark the error as seen, or the next writer would get one that close() has reported. */
	if (file->f_mode & FMODE_WRITE)
		errseq_check_and_advance(&file->f_mapping->wb_err, &file->f_wb_err);
	free_handle(file);
	return 0;
}
