/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The VFS operations of coopfs, which is stacked on NFS. Each of our dentries, inodes and open
 * files has a "lower" one on a private NFS mount. File data has its own page cache here. Names,
 * attributes, permissions and locks are passed to NFS with the caller's identity.
 *
 * Under read=quasi, names, attributes and permissions may instead come from "answers": replies of
 * the server that the nodes cache and share (quasi/metadata.h). Functions with "shared" in their
 * name use answers, and return -EAGAIN if the caller must ask NFS after all.
 */
#ifndef COOP_FS_FS_H
#define COOP_FS_FS_H

#include <linux/cred.h>
#include <linux/fs.h>
#include <linux/fs_context.h>
#include <linux/fs_parser.h>
#include <linux/mount.h>
#include <linux/namei.h>

#include "cluster/mount_points.h"
#include "quasi/metadata.h"
#include "trace.h"

/*
 * The operation tables for inodes and open files. They are reached through the super block, so that
 * the code that creates inodes does not depend on the operations, which call that code.
 */
struct coop_vfs_ops {
	const struct inode_operations *inode, *dir_inode, *symlink_inode;
	const struct file_operations *file, *no_copy_file, *dir;
	const struct address_space_operations *mapping;
};

/**
 * struct coop_super - coopfs's private data for a super block
 * @volume: the state that the rest of the module keeps for this mount; s_fs_info points here
 * @ops: the operation tables for its inodes and files
 * @source: the name to show in the mount table, or NULL to show that of the NFS directory
 * @statfs_type: the filesystem type that statfs() reports; read without a lock
 * @direct_from_server: the mount has direct=server; likewise
 * @by_name: a second mount of the NFS directory, for coop_open_lower_by_name()
 * @crossing_mutex: makes tasks that cross into one nested export share its super block
 *
 * A remount may change @statfs_type and @direct_from_server. The pointers never change.
 */
struct coop_super {
	struct coop_volume volume;
	const struct coop_vfs_ops *ops;
	char *source;
	u32 statfs_type;
	bool direct_from_server;
	struct vfsmount *by_name;
	struct mutex crossing_mutex;	/* see above */
};

static inline struct coop_super *coop_super(const struct super_block *sb)
{
	return container_of(coop_volume(sb), struct coop_super, volume);
}

static inline struct vfsmount *coop_lower_mnt(const struct super_block *sb)
{
	return coop_volume(sb)->lower;
}

static inline bool coop_lower_writable(const struct super_block *sb)
{
	return !__mnt_is_readonly(coop_lower_mnt(sb));
}

static inline struct inode *coop_lower_inode(const struct inode *inode)
{
	return coop_object(inode)->lower;
}

/**
 * struct coop_name - coopfs's private data for a dentry
 * @lower: the NFS dentry, with a reference; set atomically. It never changes while our dentry is
 *	positive. A negative dentry may have none, and gets a new one when the file is created.
 *	A dentry that is made from a file handle gets it a moment after its inode.
 * @stamp: the age of the parent directory's answer that last confirmed this name; under no lock
 * @cached_policy: the policy that the rules give this name; under the volume's cached_policy_lock
 * @rcu: delays freeing until RCU path walks have ended
 */
struct coop_name {
	struct dentry *lower;
	struct coop_stamp stamp;
	struct coop_cached_policy cached_policy;
	struct rcu_head rcu;
};

static inline struct coop_name *coop_name(const struct dentry *dentry)
{
	return dentry->d_fsdata;
}

/*
 * These two return 1 and set @policy if answers may be used for the name or inode, and 0 if not.
 * They return -ECHILD if an RCU path walk cannot find that out. No answer describes the mount point
 * of a nested export, so that is left to NFS and its cache.
 */
static inline int coop_dentry_policy(struct dentry *dentry, bool may_block,
				     struct coop_policy *policy)
{
	if (coop_volume_no_quasi(coop_volume(dentry->d_sb)) ||
	    (READ_ONCE(dentry->d_flags) & DCACHE_NEED_AUTOMOUNT))
		return 0;
	return coop_name_policy(dentry, NULL, &coop_name(dentry)->cached_policy, may_block, policy);
}

static inline int coop_inode_policy(struct inode *inode, bool may_block, struct coop_policy *policy)
{
	if (coop_volume_no_quasi(coop_volume(inode->i_sb)) || IS_AUTOMOUNT(inode))
		return 0;
	return coop_name_policy(NULL, inode, &coop_object(inode)->meta.cached_policy, may_block,
				policy);
}

static inline struct dentry *coop_lower_dentry(const struct dentry *dentry)
{
	return READ_ONCE(coop_name(dentry)->lower);
}

static inline struct path coop_lower_path(const struct dentry *dentry)
{
	return (struct path){
		.mnt = coop_lower_mnt(dentry->d_sb),
		.dentry = coop_lower_dentry(dentry),
	};
}

static inline struct coop_object *coop_file_object(const struct file *file)
{
	return coop_object(file_inode(file));
}

/* Whether a filesystem stacked on coopfs, such as overlayfs, opened @file as a backing file. */
static inline bool coop_file_is_backing(struct file *file)
{
	return file_user_path(file)->dentry->d_sb != file_inode(file)->i_sb;
}

/* NFS does not clear the link count of a directory that a rename has replaced. */
static inline unsigned int coop_lower_links(const struct inode *inode)
{
	const struct inode *lower = coop_lower_inode(inode);

	return IS_DEADDIR(lower) ? 0 : READ_ONCE(lower->i_nlink);
}

static inline void coop_trace_access(const struct file *file, loff_t pos, ssize_t len, bool write)
{
	struct coop_object *obj = coop_file_object(file);

	if (trace_coopfs_access_enabled() && len > 0)
		trace_coopfs_access(READ_ONCE(coop_object_node(obj)->id),
				    le64_to_cpu(obj->id.word[0]), i_size_read(&obj->inode), pos,
				    len, write);
}

/* Whether @file reads from a snapshot, rather than following commits. See pinned.c. */
static inline bool coop_pinned(const struct file *file)
{
	/* Pairs with the release in __coop_unpin(). */
	return smp_load_acquire(&coop_handle(file)->pinned);
}

/* Each of the files below uses only those that come before it. */

/* creds.c */
/* Return new credentials with @caller's identity and the kernel's security context, or NULL. */
struct cred *coop_unconfined_cred(const struct cred *caller);
DEFINE_FREE(coop_cred, struct cred *, put_cred(_T))
/* Open the NFS file behind @file, as the user who opened @file. */
struct file *coop_open_lower(struct file *file, int flags);
/* Open or create @dentry's name on NFS, as the caller. */
struct file *coop_open_lower_by_name(struct dentry *dentry, int flags, umode_t mode);

/* The task uses @cred until the end of the scope. */
DEFINE_CLASS(coop_with_cred, const struct cred *, revert_creds(_T), override_creds(cred),
	     const struct cred *cred)
/* Use around a vfs_*() call on a lower file: SELinux checks such a call against its opener. */
DEFINE_CLASS(coop_as_opener, const struct cred *, revert_creds(_T), override_creds(lower->f_cred),
	     const struct file *lower)

/* lower.c */
void coop_dentry_set_lower(struct dentry *dentry, struct dentry *lower);
int coop_lower_revalidate(struct inode *dir, const struct qstr *name, struct dentry *lower,
			  unsigned int flags);
struct dentry *coop_lookup_lower(struct dentry *parent, const struct qstr *name,
				 unsigned int flags);
int coop_lower_flags(unsigned int flags);
int coop_need_lower(struct file *file);
int coop_follow_size(struct inode *inode, struct dentry *lower, unsigned int flags);
void coop_copy_attributes(struct inode *inode);
/* Copy the link count from the lower inode. The caller holds a reference to @inode. */
void coop_copy_links(struct inode *inode);
/* Copy the link count when @dentry is about to lose its inode. The caller holds i_lock. */
void coop_copy_last_links(struct dentry *dentry);
int coop_lower_setattr(struct dentry *dentry, struct iattr *attr);

/* lower_mount.c */
/* Mount @root in no namespace, for mntput(). The caller keeps the super block active. */
struct vfsmount *coop_bare_mount(struct dentry *root);
/* Like coop_bare_mount(), but for kern_unmount(). References to this mount are cheaper. */
struct vfsmount *coop_long_term_mount(struct dentry *root);
/* Return the root of the export that starts at the mount point @lower, for coop_put_root(). */
struct dentry *coop_lower_cross(struct dentry *lower);
void coop_put_root(struct dentry *root);

/* automount.c */
/**
 * struct coop_crossing - describes a new submount, as the fs_private of its context
 * @parent: our super block that has the mount point
 * @mount_point: our dentry for the mount point
 * @root: the NFS dentry at which the nested export starts
 * @sb_flags: the flags for the new super block
 * @referral: the export was reached through an NFS 4 referral
 */
struct coop_crossing {
	struct super_block *parent;
	struct dentry *mount_point;
	struct dentry *root;
	unsigned int sb_flags;
	bool referral;
};

struct vfsmount *coop_automount(struct path *path);
void coop_automount_exit(void);

/* inode.c */
struct inode *coop_iget(struct super_block *sb, struct inode *lower);

/* shared.c */
/**
 * coop_lookup_shared() - look a name up in an answer about its directory
 * @parent: our dentry for the directory
 * @name: the name, which must end in a NUL
 * @policy: limits how old the answer may be
 * @found: receives the answer. Unless there is an error, pass it to coop_lookup_done().
 *
 * Return: the lower dentry, with a reference; NULL if the name does not exist and NFS has no
 * dentry for it; -EAGAIN if the caller must ask NFS; or another error.
 */
struct dentry *coop_lookup_shared(struct dentry *parent, const struct qstr *name,
				  const struct coop_policy *policy, struct coop_found *found);
/* Release @found. If @dentry is not NULL, first record that the answer has confirmed it. */
void coop_lookup_done(struct dentry *dentry, struct coop_found *found);
/*
 * The server no longer has the file that @dentry names. Stop using the answers about its directory,
 * which would lead there again: the VFS does not tell ->atomic_open() that it is retrying.
 */
void coop_name_is_stale(struct dentry *dentry);
/*
 * Bring the owner and mode of @inode within bounds if a walk with these @flags ends there. The VFS
 * judges link() and some other calls by them, and an answer about the directory may be older than a
 * change to the file. Opens do this themselves, and coop_may() does it for directories. Returns 0,
 * -ECHILD or -EINTR.
 */
int coop_refresh_owner(struct inode *inode, const struct coop_policy *policy, unsigned int flags);

/* dentry.c */
extern const struct dentry_operations coop_dentry_ops;
bool coop_dentry_matches(const struct dentry *dentry, const struct dentry *lower);
void coop_dentry_moved(struct dentry *dentry);
bool coop_lookup_needs_server(struct dentry *dentry, unsigned int flags);

/* lookup.c */
struct dentry *coop_lookup(struct inode *dir, struct dentry *dentry, unsigned int flags);
struct dentry *__coop_lookup(struct dentry *dentry, unsigned int flags);
struct dentry *coop_splice_lower(struct dentry *dentry, struct dentry *lower);

/* pinned.c */
ssize_t coop_pinned_read(struct kiocb *iocb, struct iov_iter *to);
vm_fault_t coop_pinned_fault(struct vm_fault *vmf);
bool coop_pinned_stat(struct coop_object *obj, const struct path *path, struct kstat *stat);
void coop_pin(struct coop_handle *handle, struct coop_snapshot *snapshot);
int __coop_unpin(struct file *file);

/* Make a pinned descriptor read as under read=urgent. On success, @file has a lower file. */
static inline int coop_unpin(struct file *file)
{
	return coop_pinned(file) ? __coop_unpin(file) : 0;
}

/* strong.c */
/* The last byte that programs can lock. The byte after it is reserved for strong opens. */
#define COOP_LOCK_MAX (OFFSET_MAX - 1)
int coop_strong_lock(struct file *file, struct coop_handle *handle);

/* lock.c */
int coop_lock(struct file *file, int cmd, struct file_lock *fl);
int coop_flock(struct file *file, int cmd, struct file_lock *fl);
void coop_release_locks(struct coop_handle *handle);

/* open.c */
int coop_check_flags(int flags);
int coop_open_policy(struct file *file, struct coop_policy *policy);
int coop_open(struct inode *inode, struct file *file);
int coop_open_with_lower(struct file *file, struct file *lower, const struct coop_policy *policy);
int coop_close(struct file *file, fl_owner_t id);
int coop_release(struct inode *inode, struct file *file);

/* atomic_open.c */
int coop_atomic_open(struct inode *dir, struct dentry *dentry, struct file *file,
		     unsigned int flags, umode_t mode);

/* readahead.c */
void coop_count_read(struct file *file, loff_t pos, ssize_t bytes);
int coop_read_folio(struct file *file, struct folio *folio);
void coop_readahead(struct readahead_control *rac);
/* Start the fetches and the read-ahead that a read() of these bytes would, without waiting. */
void coop_readahead_range(struct file *file, loff_t pos, size_t len);

/* sweep.c */
/* Call when a fault or a large read that does not follow the previous one has missed the cache. */
void coop_sweep(struct file *file);

/* direct.c, direct_read.c and direct_write.c have their own header, direct.h. */

/* read.c */
ssize_t coop_read_iter(struct kiocb *iocb, struct iov_iter *to);
ssize_t coop_splice_read(struct file *file, loff_t *pos, struct pipe_inode_info *pipe, size_t len,
			 unsigned int flags);

/* writeback.c */
int coop_writepages(struct address_space *mapping, struct writeback_control *wbc);

/* write.c */
extern const struct address_space_operations coop_aops;
ssize_t coop_write_iter(struct kiocb *iocb, struct iov_iter *from);
int coop_folio_make_writable(struct folio *folio, bool all);

/* mmap.c */
int coop_mmap(struct file *file, struct vm_area_struct *vma);

/* range.c */
int coop_truncate(struct dentry *dentry, struct iattr *attr);
int coop_ready_lower(struct file *file);
long coop_fallocate(struct file *file, int mode, loff_t pos, loff_t len);
ssize_t coop_copy_file_range(struct file *in, loff_t pos_in, struct file *out, loff_t pos_out,
			     size_t len, unsigned int flags);
loff_t coop_remap_file_range(struct file *in, loff_t pos_in, struct file *out, loff_t pos_out,
			     loff_t len, unsigned int flags);

/* file.c */
extern const struct file_operations coop_file_ops;
extern const struct file_operations coop_no_copy_file_ops;

/* dir.c */
extern const struct file_operations coop_dir_ops;

/* xattr.c */
extern const struct xattr_handler *coop_xattr_handlers[];
ssize_t coop_listxattr(struct dentry *dentry, char *list, size_t size);
struct posix_acl *coop_get_inode_acl(struct inode *inode, int type, bool rcu);
struct posix_acl *coop_get_acl(struct mnt_idmap *idmap, struct dentry *dentry, int type);
int coop_set_acl(struct mnt_idmap *idmap, struct dentry *dentry, struct posix_acl *acl, int type);

/* attr.c */
extern const struct inode_operations coop_file_inode_ops;
extern const struct inode_operations coop_symlink_inode_ops;
int coop_permission(struct mnt_idmap *idmap, struct inode *inode, int mask);
int coop_getattr(struct mnt_idmap *idmap, const struct path *path, struct kstat *stat, u32 mask,
		 unsigned int flags);
int coop_setattr(struct mnt_idmap *idmap, struct dentry *dentry, struct iattr *attr);

#define COOP_COMMON_INODE_OPS			\
	.permission = coop_permission,		\
	.getattr = coop_getattr,		\
	.setattr = coop_setattr,		\
	.listxattr = coop_listxattr,		\
	COOP_INODE_ACL_OP(coop_get_inode_acl)	\
	COOP_DENTRY_ACL_OPS(coop_get_acl, coop_set_acl)

/* namei.c */
extern const struct inode_operations coop_dir_inode_ops;

/* export.c */
extern const struct export_operations coop_export_ops;

/* super.c */
extern const struct constant_table coop_mode_names[];
/* Takes over the private NFS mount @mnt, even if it fails. */
int coop_fill_super(struct super_block *sb, struct vfsmount *mnt, struct net *net,
		    const char *name, const struct coop_policy *policy);
void coop_kill_super(struct super_block *sb);
int coop_super_init(void);
void coop_super_exit(void);

/* submount.c */
extern const struct fs_context_operations coop_submount_ops;
/* After a remount of @sb, give its submounts the same options. */
void coop_submounts_update(struct super_block *sb);

/* mount.c */
int coop_fs_init(void);
void coop_fs_exit(void);

#endif
