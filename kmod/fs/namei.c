// SPDX-License-Identifier: GPL-2.0
/*
 * The operations that change a directory: create, link, unlink, rename and the like. The VFS has
 * locked our directories, and this file locks the lower ones. Each change ends with coop_changed(),
 * which tells the other nodes.
 */
#include <linux/namei.h>

#include "coherence/commit.h"
#include "fs/fs.h"
#include "read/fetch.h"

/* The longest wait for NFS to release a lower dentry after the last fetch has ended. */
#define RELEASE_GRACE (HZ / 4)

/**
 * struct change - one task's change to a lower directory
 * @mnt: the lower mount, held for writing
 * @dir: the lower directory, locked
 * @lower: the lower dentry of the name that is being created, if any
 */
struct change {
	struct vfsmount *mnt;
	struct inode *dir;
	struct dentry *lower;
};

static int lock_parent(struct change *new, struct inode *dir)
{
	int err;

	new->mnt = coop_lower_mnt(dir->i_sb);
	new->dir = coop_lower_inode(dir);
	err = mnt_want_write(new->mnt);
	if (!err)
		inode_lock_nested(new->dir, I_MUTEX_PARENT);
	return err;
}

static void unlock_parent(struct change *new)
{
	inode_unlock(new->dir);
	mnt_drop_write(new->mnt);
}

static int begin_create(struct change *new, struct inode *dir, struct dentry *dentry)
{
	struct qstr name = QSTR_INIT(dentry->d_name.name, dentry->d_name.len);
	int err = lock_parent(new, dir);

	if (err)
		return err;
	new->lower = coop_lookup_new_name(&name, coop_lower_dentry(dentry->d_parent),
					  LOOKUP_CREATE | LOOKUP_EXCL);
	if (IS_ERR(new->lower))
		unlock_parent(new);
	return PTR_ERR_OR_ZERO(new->lower);
}

/* Returns like d_splice_alias(), and so another dentry only for a directory. */
static struct dentry *finish_create(struct change *new, struct dentry *dentry, int err)
{
	struct inode *dir = d_inode(dentry->d_parent), *inode = NULL;
	struct dentry *alias = NULL;

	/* Only mkdir can succeed and leave the dentry negative, and its callers allow for that. */
	if (!err && d_is_positive(new->lower)) {
		inode = coop_iget(dentry->d_sb, d_inode(new->lower));
		err = PTR_ERR_OR_ZERO(inode);
	}
	end_creating_keep(new->lower);
	mnt_drop_write(new->mnt);

	/* If there is no inode, the dentry stays unhashed and the next lookup asks NFS. */
	d_drop(dentry);
	if (!IS_ERR_OR_NULL(inode)) {
		coop_dentry_set_lower(dentry, new->lower);
		alias = d_splice_alias(inode, dentry);
	} else if (!IS_ERR(new->lower)) {
		dput(new->lower);
	}
	err = coop_changed(coop_object(dir), err);
	/* The name exists on the server, even if our dentry could not be linked to it. */
	return err || IS_ERR(alias) ? ERR_PTR(err) : alias;
}

static int end_create(struct change *new, struct dentry *dentry, int err)
{
	return PTR_ERR_OR_ZERO(finish_create(new, dentry, err));
}

static int coop_create(struct mnt_idmap *idmap, struct inode *dir, struct dentry *dentry,
		       umode_t mode)
{
	struct change new;

	return begin_create(&new, dir, dentry) ?:
	       end_create(&new, dentry, vfs_create(&nop_mnt_idmap, new.lower, mode, NULL));
}

static struct dentry *coop_mkdir(struct mnt_idmap *idmap, struct inode *dir, struct dentry *dentry,
				 umode_t mode)
{
	struct change new;
	int err = begin_create(&new, dir, dentry);

	if (err)
		return ERR_PTR(err);
	new.lower = vfs_mkdir(&nop_mnt_idmap, new.dir, new.lower, mode, NULL);
	return finish_create(&new, dentry, PTR_ERR_OR_ZERO(new.lower));
}

static int coop_mknod(struct mnt_idmap *idmap, struct inode *dir, struct dentry *dentry,
		      umode_t mode, dev_t dev)
{
	struct change new;

	return begin_create(&new, dir, dentry) ?:
	       end_create(&new, dentry,
			  vfs_mknod(&nop_mnt_idmap, new.dir, new.lower, mode, dev, NULL));
}

static int coop_symlink(struct mnt_idmap *idmap, struct inode *dir, struct dentry *dentry,
			const char *target)
{
	struct change new;

	return begin_create(&new, dir, dentry) ?:
	       end_create(&new, dentry,
			  vfs_symlink(&nop_mnt_idmap, new.dir, new.lower, target, NULL));
}

static int coop_link(struct dentry *old, struct inode *dir, struct dentry *dentry)
{
	struct path lower = coop_lower_path(old);
	struct coop_commit commit;
	struct change new;
	int err;

	/* As on NFS, a reader of the new name must see the bytes that were written so far. */
	err = d_is_reg(old) ? coop_flush(coop_object(d_inode(old))) : 0;
	err = err ?: begin_create(&new, dir, dentry);
	if (err)
		return err;
	coop_attributes_begin(&commit, coop_object(d_inode(old)), &lower);
	err = vfs_link(lower.dentry, &nop_mnt_idmap, new.dir, new.lower, NULL);
	return coop_attributes_end(&commit, &lower, end_create(&new, dentry, err));
}

static bool has_more_users(const struct dentry *dentry, unsigned int expected)
{
	/* Other users come and go at any time, so a lock would make this no more exact. */
	return data_race(d_count(dentry)) > expected;
}

/* Another coopfs mount of the same export may have an unused dentry that holds the lower one. */
static void prune_other_mounts(struct coop_object *obj)
{
	struct coop_object *objects[COOP_MOUNTS_MAX];
	unsigned int i, nr = coop_objects_find(&coop_object_node(obj)->objects, &obj->id, objects);

	for (i = 0; i < nr; i++)
		if (objects[i] != obj && objects[i]->lower == obj->lower)
			d_prune_aliases(&objects[i]->inode);
	coop_objects_put(objects, nr);
}

/*
 * Wait for read-ahead that has outlived the last close. It holds the lower dentry, and NFS renames
 * a file to .nfsXXXX instead of removing it if the dentry has other users. NFS drops its own
 * reference some time after it completes a read, with no notification, so poll for that.
 */
static int wait_for_readahead(struct dentry *dentry, unsigned int callers_refs)
{
	struct coop_object *obj = coop_object(d_inode(dentry));
	unsigned long limit;
	int err;

	if (has_more_users(dentry, callers_refs) || !list_empty_careful(&obj->handles))
		return 0;
	err = coop_fetches_wait(obj);
	if (has_more_users(coop_lower_dentry(dentry), 1))
		prune_other_mounts(obj);
	limit = jiffies + RELEASE_GRACE;
	while (!err && has_more_users(coop_lower_dentry(dentry), 1) && time_before(jiffies, limit))
		schedule_timeout_uninterruptible(1);
	return err;
}

static bool has_other_names(struct inode *inode)
{
	return !S_ISDIR(inode->i_mode) && coop_lower_inode(inode)->i_nlink > 1;
}

/* A file has lost a name. Tell the other nodes only if they can still find it by another. */
static void lost_name(struct inode *inode, bool findable, int err)
{
	if (findable)
		coop_changed(coop_object(inode), err);
	else
		coop_metadata_outdate(coop_object(inode));
}

/* End the commit of an unlink that leaves other names. The name that was used is gone. */
static void end_unlink(struct coop_commit *commit, int err)
{
	struct path lower = { .mnt = coop_lower_mnt(commit->obj->inode.i_sb) };

	lower.dentry = d_obtain_alias(igrab(commit->obj->lower));
	coop_attributes_end(commit, &lower, err ?: IS_ERR(lower.dentry) ? -ENOMEM : 0);
	if (!IS_ERR(lower.dentry))
		dput(lower.dentry);
}

static void forget_if_last(struct inode *inode)
{
	if (coop_lower_inode(inode)->i_nlink <= 1)
		d_mark_dontcache(inode);
}

/*
 * NFS turns a removed dentry negative if nobody else holds it, which is safe only if our dentry has
 * no other user. If ours has none, unhash it so that none can appear. Otherwise return a second
 * reference to the lower dentry, which that user would have held on plain NFS.
 */
static struct dentry *hold_if_busy(struct dentry *dentry)
{
	bool busy;

	spin_lock(&dentry->d_lock);
	busy = d_count(dentry) > 1;
	if (!busy)
		__d_drop(dentry);
	spin_unlock(&dentry->d_lock);
	return busy ? dget(coop_lower_dentry(dentry)) : NULL;
}

static int coop_unlink(struct inode *dir, struct dentry *dentry)
{
	struct dentry *lower = coop_lower_dentry(dentry), *held = NULL;
	bool linked = has_other_names(d_inode(dentry));
	struct path path = coop_lower_path(dentry);
	struct coop_commit commit = {};
	struct change parent;
	int err;

	err = wait_for_readahead(dentry, 1) ?: lock_parent(&parent, dir);
	if (err)
		return err;
	if (coop_dentry_matches(dentry, lower)) {
		if (linked)
			coop_attributes_begin(&commit, coop_object(d_inode(dentry)), &path);
		forget_if_last(d_inode(dentry));
		held = hold_if_busy(dentry);
		err = vfs_unlink(&nop_mnt_idmap, parent.dir, lower, NULL);
	} else {
		err = -ESTALE;
	}
	unlock_parent(&parent);
	dput(held);
	if (!err)
		d_drop(dentry);
	/* If the dentry is busy, ->d_prune() updates the link count after its last user is gone. */
	if (!err && !held) {
		spin_lock(&d_inode(dentry)->i_lock);
		coop_copy_last_links(dentry);
		spin_unlock(&d_inode(dentry)->i_lock);
	}
	if (commit.id)
		end_unlink(&commit, err);
	else
		lost_name(d_inode(dentry), linked, err);
	return coop_changed(coop_object(dir), err);
}

static int coop_rmdir(struct inode *dir, struct dentry *dentry)
{
	struct dentry *lower = coop_lower_dentry(dentry);
	struct change parent;
	int err;

	/* Our cached children hold lower dentries, which may keep a .nfs file alive. */
	shrink_dcache_parent(dentry);
	err = lock_parent(&parent, dir);
	if (err)
		return err;
	/* A second reference keeps @lower positive for tasks that still use the directory. */
	dget(lower);
	err = coop_dentry_matches(dentry, lower) ?
	      vfs_rmdir(&nop_mnt_idmap, parent.dir, lower, NULL) : -ESTALE;
	unlock_parent(&parent);
	dput(lower);
	if (!err) {
		coop_copy_links(d_inode(dentry));
		d_drop(dentry);
	}
	lost_name(d_inode(dentry), false, err);
	return coop_changed(coop_object(dir), err);
}

static int rename_locked(struct renamedata *rd, struct dentry *old, struct dentry *new)
{
	struct coop_object *obj = coop_object(d_inode(old));
	bool replaces = d_is_positive(new);
	/* The lookup and vfs_rename() have a reference each. */
	bool unused = replaces && !has_more_users(new, 2);
	int err;

	if (!coop_dentry_matches(old, rd->old_dentry) ||
	    (replaces && !coop_dentry_matches(new, rd->new_dentry)))
		return -ESTALE;
	atomic_inc(&obj->renames);
	/*
	 * NFS renames a busy target to .nfsXXXX first, which is not atomic. Our dentry holds the
	 * target already, so do without @rd's reference meanwhile, unless it really is busy.
	 */
	if (unused)
		dput(rd->new_dentry);
	err = vfs_rename(rd);
	if (unused)
		dget(rd->new_dentry);
	/* Between two names of one file, a rename does nothing. */
	if (!err && d_inode(rd->new_dentry) != obj->lower) {
		d_move(old, new);
		coop_dentry_moved(old);
	}
	smp_mb__before_atomic();	/* still_matches() must see the move first */
	atomic_dec(&obj->renames);
	return err;
}

/* Rename on NFS, and tell the other nodes that the file has changed. */
static int rename_lower(struct dentry *old, struct dentry *new)
{
	struct qstr name = QSTR_INIT(new->d_name.name, new->d_name.len);
	struct dentry *lower = coop_lower_dentry(old);
	struct path path = coop_lower_path(old);
	struct coop_commit commit;
	struct renamedata rd = {
		.mnt_idmap = &nop_mnt_idmap,
		.old_parent = coop_lower_dentry(old->d_parent),
		.new_parent = coop_lower_dentry(new->d_parent),
	};
	int err = d_is_positive(new) ?
		  start_renaming_two_dentries(&rd, lower, coop_lower_dentry(new)) :
		  start_renaming_dentry(&rd, 0, lower, &name);

	/* The VFS has accepted the rename of our dentries, so NFS's have moved since. */
	if (err)
		return err == -EINVAL ? -ESTALE : err;
	coop_attributes_begin(&commit, coop_object(d_inode(old)), &path);
	err = rename_locked(&rd, old, new);
	end_renaming(&rd);
	coop_attributes_end(&commit, &path, err);
	return err;
}

static int coop_rename(struct mnt_idmap *idmap, struct inode *old_dir, struct dentry *old,
		       struct inode *new_dir, struct dentry *new, unsigned int flags)
{
	struct vfsmount *mnt = coop_lower_mnt(old->d_sb);
	struct inode *replaced = d_inode(new);
	bool linked = replaced && has_other_names(replaced);
	int err;

	if (flags)
		return -EINVAL;
	if (d_is_reg(new)) {
		err = wait_for_readahead(new, 2);
		if (err)
			return err;
		forget_if_last(d_inode(new));
	}
	err = (d_is_reg(old) ? coop_flush(coop_object(d_inode(old))) : 0) ?: mnt_want_write(mnt);
	if (err)
		return err;
	err = rename_lower(old, new);
	mnt_drop_write(mnt);
	if (replaced)
		lost_name(replaced, linked, err);
	if (old_dir != new_dir)
		coop_changed(coop_object(new_dir), err);
	return coop_changed(coop_object(old_dir), err);
}

COOP_CREATE_OP(create_op, coop_create);
COOP_MKDIR_OP(mkdir_op, coop_mkdir);

const struct inode_operations coop_dir_inode_ops = {
	COOP_COMMON_INODE_OPS
	.lookup = coop_lookup,
	.atomic_open = coop_atomic_open,
	.create = create_op,
	.mkdir = mkdir_op,
	.mknod = coop_mknod,
	.symlink = coop_symlink,
	.link = coop_link,
	.unlink = coop_unlink,
	.rmdir = coop_rmdir,
	.rename = coop_rename,
};
