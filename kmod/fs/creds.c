// SPDX-License-Identifier: GPL-2.0
/*
 * The credentials with which files are opened on NFS.
 *
 * Landlock and AppArmor check an open by its path. They check the caller's open of the coopfs path
 * before the VFS returns a descriptor. The lower file is on a private mount, which has no path, so
 * they would refuse to open it whatever their rules allow.
 *
 * A lower file is therefore opened with the caller's identity but the kernel's security context.
 * NFS chooses the RPC credential, and with it the Kerberos ticket, by the user and group ids alone.
 * Calls to NFS that neither open a lower file nor use one keep the caller's own credentials.
 */
#include <linux/cred.h>
#include <linux/sched/task.h>
#include <linux/security.h>
#include <linux/user_namespace.h>

#include "fs/fs.h"
#include "nfs/dentry.h"
#include "nfs/mount.h"

struct cred *coop_unconfined_cred(const struct cred *caller)
{
	struct cred *cred = prepare_kernel_cred(&init_task);

	if (!cred)
		return NULL;
	cred->uid = caller->uid;
	cred->euid = caller->euid;
	cred->suid = caller->suid;
	cred->fsuid = caller->fsuid;
	cred->gid = caller->gid;
	cred->egid = caller->egid;
	cred->sgid = caller->sgid;
	cred->fsgid = caller->fsgid;
	set_groups(cred, caller->group_info);

	cred->cap_permitted = caller->cap_permitted;
	cred->cap_effective = caller->cap_effective;
	put_user_ns(cred->user_ns);
	cred->user_ns = get_user_ns(caller->user_ns);
	return cred;
}

struct file *coop_open_lower(struct file *file, int flags)
{
	struct path path = coop_lower_path(file_dentry(file));
	struct cred *cred __free(coop_cred) = coop_unconfined_cred(file->f_cred);

	if (!cred)
		return ERR_PTR(-ENOMEM);
	/* Some hooks look at the task's credentials, and others at the file's. */
	CLASS(coop_with_cred, old)(cred);
	return coop_errno_ptr(dentry_open(&path, flags, cred));
}

/*
 * If the server stores SELinux labels, check that the caller may create the file. Then set up @cred
 * so that the file gets the label that the caller's own credentials would give it.
 */
static int create_as_caller(struct cred *cred, struct dentry *lower_dir, struct qstr name,
			    umode_t mode)
{
	struct dentry *child;
	int err;

	if (!coop_lower_can(d_inode(lower_dir)->i_sb, COOP_CAN_LABELS))
		return 0;
	/* The hooks find the directory's label through a child. */
	child = d_alloc(lower_dir, &name);
	if (!child)
		return -ENOMEM;
	err = security_inode_create(d_inode(lower_dir), child, mode) ?:
	      security_dentry_create_files_as(child, mode, &name, current_cred(), cred);
	dput(child);
	return err;
}

/* NFS may know the name already, from a listing or through the NFS mount itself. */
static void check_cached_name(struct dentry *lower_dir, const struct qstr *given)
{
	struct qstr name = QSTR_INIT(given->name, given->len);
	struct dentry *lower = try_lookup_noperm(&name, lower_dir);

	if (IS_ERR_OR_NULL(lower))
		return;
	coop_lower_check_verifier(lower);
	dput(lower);
}

/*
 * If the name is the mount point of a nested export, the VFS tries to attach a mount to it. Many
 * kernels would crash if that were on our usual, long-term mount. So this uses a bare mount (see
 * lower_mount.c), where the attempt fails with -EINVAL, and the caller then looks the name up.
 */
struct file *coop_open_lower_by_name(struct dentry *dentry, int flags, umode_t mode)
{
	struct path dir = {
		.mnt = coop_super(dentry->d_sb)->by_name,
		.dentry = coop_lower_dentry(dentry->d_parent),
	};
	struct cred *cred __free(coop_cred) = coop_unconfined_cred(current_cred());
	int err;

	if (!cred)
		return ERR_PTR(-ENOMEM);
	err = flags & O_CREAT ? create_as_caller(cred, dir.dentry, dentry->d_name, mode) : 0;
	if (err)
		return ERR_PTR(coop_errno(err));
	check_cached_name(dir.dentry, &dentry->d_name);
	CLASS(coop_with_cred, old)(cred);
	return coop_errno_ptr(file_open_root(&dir, dentry->d_name.name, flags, mode));
}
