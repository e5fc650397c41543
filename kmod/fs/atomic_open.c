// SPDX-License-Identifier: GPL-2.0
/*
 * ->atomic_open(): looking up, creating and opening a file by name in one step. That saves a call
 * on NFS 4. It also lets a program write to a file that it creates with a read-only mode, which a
 * separate open after the create would not.
 */
#include <linux/file.h>

#include "cluster/policy.h"
#include "coherence/commit.h"
#include "fs/fs.h"
#include "nfs/mount.h"

/* The arguments of already_open(), which finish_open() passes on in file->private_data. */
struct opening {
	struct file *lower;
	struct coop_policy policy;
};

static int already_open(struct inode *inode, struct file *file)
{
	struct opening *opening = file->private_data;

	return coop_open_with_lower(file, opening->lower, &opening->policy);
}

/*
 * Whether to set FMODE_CREATED, which makes the VFS skip truncation and the permission check. NFS's
 * flag is not enough: without O_EXCL, NFS may set it for a file that another client created a
 * moment earlier.
 */
static bool is_new(const struct file *file, const struct file *lower)
{
	struct inode *inode = file_inode(lower);

	if (!(lower->f_mode & FMODE_CREATED))
		return false;
	if (file->f_flags & O_EXCL)
		return true;
	if (i_size_read(inode))
		return false;
	/*
	 * If the export squashes the creator, it is not the owner but has the owner's right to
	 * read.
	 */
	return !(lower->f_mode & FMODE_READ) || uid_eq(inode->i_uid, current_fsuid()) ||
	       !(inode->i_mode & 0400) || !inode_permission(&nop_mnt_idmap, inode, MAY_READ);
}

/*
 * Whether NFS may have created the file without saying so. NFS 4 detects a creation by the
 * directory's change attribute, which can stay the same across two changes.
 */
static bool maybe_created_silently(const struct file *lower)
{
	return coop_lower_protocol(file_inode(lower)->i_sb) >= 4 && !i_size_read(file_inode(lower));
}

/* Whether the file is new, and its mode would deny its owner a second open with these flags. */
static bool opens_only_once(const struct file *file, const struct file *lower)
{
	bool new = (file->f_mode & FMODE_CREATED) ||
		   ((file->f_flags & O_CREAT) && maybe_created_silently(lower));
	umode_t needed = ACC_MODE(lower->f_flags) << 6;

	return new && (file_inode(lower)->i_mode & needed) != needed;
}

/* Instantiate @dentry from the open NFS file @lower, and open @file or leave that to the VFS. */
static int finish_with_lower(struct dentry *dentry, struct file *file, struct file *lower)
{
	struct path path = { .mnt = file->f_path.mnt, .dentry = dentry };
	struct opening opening = { .lower = lower };
	struct dentry *alias;
	int err;

	if (!d_in_lookup(dentry))
		d_drop(dentry);
	/* This is a regular file, so the result is NULL or an error, never another dentry. */
	alias = coop_splice_lower(dentry, dget(lower->f_path.dentry));
	if (IS_ERR(alias))
		return PTR_ERR(alias);
	if (is_new(file, lower))
		file->f_mode |= FMODE_CREATED;
	coop_mount_point_note(&path);
	err = coop_policy_for(dentry, &opening.policy);
	if (err)
		return err;
	/* Quasi and strong opens can wait long. Let the VFS do them with the directory unlocked. */
	if (opening.policy.mode != COOPFS_URGENT && !opens_only_once(file, lower))
		return finish_no_open(file, NULL);

	file->private_data = &opening;
	err = finish_open(file, dentry, already_open);
	if (err)
		file->private_data = NULL;
	return err;
}

/* Leave the open to the VFS if the name exists; otherwise fail with @error. */
static int lookup_or_fail(struct dentry *dentry, struct file *file, unsigned int flags, int error)
{
	struct dentry *alias = __coop_lookup(dentry, flags);

	if (IS_ERR(alias))
		return PTR_ERR(alias);
	if (!alias && d_is_negative(dentry))
		return error;
	return finish_no_open(file, alias);
}

static bool may_have_created(const struct file *lower)
{
	if (IS_ERR(lower))
		return coop_may_have_changed(PTR_ERR(lower));
	return (lower->f_mode & FMODE_CREATED) || maybe_created_silently(lower);
}

static struct file *open_by_name(struct dentry *dentry, struct file *file, unsigned int flags,
				 umode_t mode)
{
	struct inode *lower_dir = coop_lower_inode(d_inode(dentry->d_parent));
	struct dentry *found = NULL;
	struct file *lower;

	flags &= O_CREAT | O_EXCL;
	/*
	 * Look the name up on the server first in two cases. NFS 3 is not told whether CREATE found
	 * an existing file, and would report that file as new. And if the VFS has cleared O_CREAT
	 * because it allows no create, a stale negative dentry must not fail the open.
	 */
	if ((flags == O_CREAT && coop_lower_protocol(lower_dir->i_sb) < 4) ||
	    (file->f_flags & ~flags & O_CREAT))
		found = coop_lookup_lower(dentry->d_parent, &dentry->d_name, LOOKUP_REVAL);
	if (IS_ERR(found))
		return ERR_CAST(found);
	/* Do not follow the name if it is a symbolic link, or block if it is a FIFO. */
	flags |= coop_lower_flags(file->f_flags) | O_NOFOLLOW | O_NONBLOCK;
	lower = coop_open_lower_by_name(dentry, flags, mode);
	dput(found);
	return lower;
}

int coop_atomic_open(struct inode *dir, struct dentry *dentry, struct file *file,
		     unsigned int flags, umode_t mode)
{
	unsigned int lookup = LOOKUP_OPEN | (flags & O_DIRECTORY ? LOOKUP_DIRECTORY : 0) |
			      (flags & O_CREAT ? LOOKUP_CREATE : 0);
	struct file *lower __free(fput) = NULL;
	struct coop_policy policy;

	/*
	 * Without O_CREAT, the VFS has just revalidated this negative dentry. It also holds the
	 * parent's lock only shared, so other tasks may be using the dentry. Test f_flags because
	 * the VFS clears O_CREAT in @flags if it allows no create, as on a read-only mount.
	 */
	if (!(file->f_flags & O_CREAT) && !d_in_lookup(dentry))
		return -ENOENT;
	if ((flags & (O_DIRECTORY | __FMODE_EXEC)) ||
	    (!(flags & O_CREAT) && coop_dentry_policy(dentry, true, &policy) > 0))
		return lookup_or_fail(dentry, file, lookup, -ENOENT);

	/* Refuse bad flags before the file is created. */
	if ((flags & O_CREAT) && coop_check_flags(file->f_flags))
		return -EINVAL;
	lower = open_by_name(dentry, file, flags, mode);
	if ((flags & O_CREAT) && may_have_created(lower))
		coop_commit_metadata(coop_object(dir));
	if (lower == ERR_PTR(-EEXIST))
		return coop_changed(coop_object(dir), -EEXIST);
	/* Most errors may only mean that the name is not a regular file, which the VFS can open. */
	if (IS_ERR(lower))
		return lookup_or_fail(dentry, file, lookup, PTR_ERR(lower));
	if (S_ISREG(file_inode(lower)->i_mode))
		return finish_with_lower(dentry, file, lower);
	return lookup_or_fail(dentry, file, lookup, -ENOENT);
}
