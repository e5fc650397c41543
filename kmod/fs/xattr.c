// SPDX-License-Identifier: GPL-2.0
/* Extended attributes and ACLs. They go to NFS, except that answers can supply ACLs under quasi. */
#include <linux/fs.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <linux/xattr.h>

#include "coherence/commit.h"
#include "fs/fs.h"

static struct posix_acl *shared_acl(struct dentry *dentry, int type)
{
	struct coop_policy policy;

	if (coop_dentry_policy(dentry, true, &policy) <= 0)
		return ERR_PTR(-EAGAIN);
	return coop_acl_get(coop_object(d_inode(dentry)), &policy, type);
}

/* Old kernels read ACLs through the xattr handler. Newer ones call coop_get_acl(). */
static int shared_acl_as_xattr(struct dentry *dentry, const char *name, void *value, size_t size)
{
	bool access = !strcmp(name, XATTR_NAME_POSIX_ACL_ACCESS);
	struct posix_acl *acl;
	int len;

	if (!access && strcmp(name, XATTR_NAME_POSIX_ACL_DEFAULT))
		return -EAGAIN;
	acl = shared_acl(dentry, access ? ACL_TYPE_ACCESS : ACL_TYPE_DEFAULT);
	if (IS_ERR_OR_NULL(acl))
		return acl ? PTR_ERR(acl) : -ENODATA;
	len = coop_acl_encode(acl, value, size);
	posix_acl_release(acl);
	return len;
}

/*
 * A security module reads attributes through any alias of an inode. export.c may not yet have given
 * that alias a lower dentry, and an unlink that is under way may have made the lower one negative.
 */
static int get_by_inode(struct inode *inode, const char *name, void *value, size_t size)
{
	struct dentry *lower = d_find_any_alias(coop_lower_inode(inode));
	int len = lower ? vfs_getxattr(&nop_mnt_idmap, lower, name, value, size) : -ESTALE;

	dput(lower);
	return len;
}

static int get_xattr(const struct xattr_handler *handler, struct dentry *dentry,
		     struct inode *inode, const char *name, void *value, size_t size)
{
	int len;

	/* An unlink that races with this test has seen our reference, and keeps the lower inode. */
	if (!coop_lower_dentry(dentry) || data_race(d_unlinked(dentry)))
		return coop_errno(get_by_inode(inode, name, value, size));
	len = shared_acl_as_xattr(dentry, name, value, size);
	if (len != -EAGAIN)
		return len;
	len = vfs_getxattr(&nop_mnt_idmap, coop_lower_dentry(dentry), name, value, size);
	return coop_errno(len);
}

static int set_xattr(const struct xattr_handler *handler, struct mnt_idmap *idmap,
		     struct dentry *dentry, struct inode *inode, const char *name,
		     const void *value, size_t size, int flags)
{
	struct path lower = coop_lower_path(dentry);
	int err = mnt_want_write(lower.mnt);
	struct coop_commit commit;

	if (err)
		return err;
	coop_attributes_begin(&commit, coop_object(inode), &lower);
	if (value)
		err = vfs_setxattr(&nop_mnt_idmap, lower.dentry, name, value, size, flags);
	else
		err = vfs_removexattr(&nop_mnt_idmap, lower.dentry, name);
	mnt_drop_write(lower.mnt);
	return coop_attributes_end(&commit, &lower, err);
}

static const struct xattr_handler any_name = {
	.prefix = "",
	.get = get_xattr,
	.set = set_xattr,
};

const struct xattr_handler *coop_xattr_handlers[] __ro_after_init = { &any_name, NULL };

ssize_t coop_listxattr(struct dentry *dentry, char *list, size_t size)
{
	return coop_errno(vfs_listxattr(coop_lower_dentry(dentry), list, size));
}

/* overlayfs needs this, because it checks access to its files itself, by their mode and ACL. */
struct posix_acl *coop_get_inode_acl(struct inode *inode, int type, bool rcu)
{
	struct posix_acl *acl = ERR_PTR(-EAGAIN);
	struct coop_policy policy;

	if (!IS_ENABLED(CONFIG_FS_POSIX_ACL))
		return NULL;
	if (rcu)
		return get_cached_acl_rcu(coop_lower_inode(inode), type);
	if (coop_inode_policy(inode, true, &policy) > 0)
		acl = coop_acl_get(coop_object(inode), &policy, type);
	if (acl == ERR_PTR(-EAGAIN))
		acl = get_inode_acl(coop_lower_inode(inode), type);
	return coop_errno_ptr(acl);
}

struct posix_acl *coop_get_acl(struct mnt_idmap *idmap, struct dentry *dentry, int type)
{
	struct posix_acl *acl = shared_acl(dentry, type);

	if (acl == ERR_PTR(-EAGAIN))
		acl = vfs_get_acl(&nop_mnt_idmap, coop_lower_dentry(dentry),
				  posix_acl_xattr_name(type));
	return acl == ERR_PTR(-ENODATA) ? NULL : coop_errno_ptr(acl);
}

int coop_set_acl(struct mnt_idmap *idmap, struct dentry *dentry, struct posix_acl *acl, int type)
{
	const char *name = posix_acl_xattr_name(type);
	struct path lower = coop_lower_path(dentry);
	int err = mnt_want_write(lower.mnt);
	struct coop_commit commit;

	if (err)
		return err;
	coop_attributes_begin(&commit, coop_object(d_inode(dentry)), &lower);
	if (acl)
		err = vfs_set_acl(&nop_mnt_idmap, lower.dentry, name, acl);
	else
		err = vfs_remove_acl(&nop_mnt_idmap, lower.dentry, name);
	mnt_drop_write(lower.mnt);
	return coop_attributes_end(&commit, &lower, err);
}
