// SPDX-License-Identifier: GPL-2.0
/*
 * The dentry operations. Our dentry is valid while its lower dentry is valid and has the same name,
 * parent and file. Under quasi, an answer about the directory replaces NFS's revalidation.
 */

#include "cluster/policy.h"
#include "coherence/check.h"
#include "fs/fs.h"
#include "nfs/inode.h"
#include "quasi/stamp.h"

/* Rules match paths, so forget the cached policy of a moved @dentry and of all names below it. */
void coop_dentry_moved(struct dentry *dentry)
{
	if (d_is_dir(dentry)) {
		coop_rules_changed(coop_volume(dentry->d_sb)->node);
	} else {
		WRITE_ONCE(coop_name(dentry)->cached_policy.generation, 0);
		WRITE_ONCE(coop_object(d_inode(dentry))->meta.cached_policy.generation, 0);
	}
}

/*
 * Whether @lower is hashed and has the name, parent and file that @dentry stands for. Unless both
 * parents are locked, the caller must hold RCU and retry on rename_lock.
 */
bool coop_dentry_matches(const struct dentry *dentry, const struct dentry *lower)
{
	struct inode *inode = d_inode_rcu(dentry);

	return !d_unhashed(lower) &&
	       READ_ONCE(lower->d_parent) == coop_lower_dentry(READ_ONCE(dentry->d_parent)) &&
	       d_inode_rcu(lower) == (inode ? coop_lower_inode(inode) : NULL) &&
	       !strcmp(READ_ONCE(lower->d_name.name), READ_ONCE(dentry->d_name.name));
}

static bool still_matches(const struct dentry *dentry, const struct dentry *lower)
{
	unsigned int seq;
	bool matches;

	guard(rcu)();
	do {
		struct inode *inode;

		seq = read_seqbegin(&rename_lock);
		inode = d_inode_rcu(dentry);
		/* The names differ during a rename. Invalidating then would detach submounts. */
		matches = coop_dentry_matches(dentry, lower) ||
			  (inode && atomic_read(&coop_object(inode)->renames));
	} while (read_seqretry(&rename_lock, seq));
	return matches;
}

/*
 * Whether a lookup must bypass the answers: it precedes a change of names, or follows ESTALE.
 *
 * The last lookup of unlink(), rmdir() and rename() has no flag of its own, but the VFS makes it
 * with the directory locked exclusively, so test that lock. If another task holds it, the directory
 * is changing, and the mistake costs one call to the server. An RCU walk holds no lock.
 */
bool coop_lookup_needs_server(struct dentry *dentry, unsigned int flags)
{
	struct dentry *parent;
	bool unlocked;

	if (flags & (LOOKUP_CREATE | LOOKUP_EXCL | LOOKUP_RENAME_TARGET | LOOKUP_REVAL))
		return true;
	if (flags & LOOKUP_RCU)
		return false;
	parent = dget_parent(dentry);
	unlocked = inode_trylock_shared(d_inode(parent));
	if (unlocked)
		inode_unlock_shared(d_inode(parent));
	dput(parent);
	return !unlocked;
}

static int revalidate_with(struct inode *dir, const struct qstr *name, struct dentry *dentry,
			   struct dentry *lower, unsigned int flags)
{
	struct inode *inode;
	int valid;

	if (!lower || !still_matches(dentry, lower))
		return 0;
	inode = d_inode_rcu(dentry);
	if (inode && S_ISREG(inode->i_mode) && coop_lookup_skips_server(coop_object(inode)))
		flags &= ~LOOKUP_OPEN;
	valid = coop_lower_revalidate(dir, name, lower, flags);
	if (valid <= 0 || !inode)
		return valid;
	coop_copy_attributes(inode);
	return coop_follow_size(inode, lower, flags) ?: valid;
}

static int revalidate_on_nfs(struct inode *dir, const struct qstr *name, struct dentry *dentry,
			     unsigned int flags)
{
	struct dentry *lower;
	int valid;

	if (flags & LOOKUP_RCU)
		return revalidate_with(dir, name, dentry, coop_lower_dentry(dentry), flags) ?:
		       -ECHILD;

	/* If @dentry is negative, a create may replace its lower dentry at any moment. */
	rcu_read_lock();
	do
		lower = coop_lower_dentry(dentry);
	while (lower && !lockref_get_not_dead(&lower->d_lockref));
	rcu_read_unlock();

	valid = revalidate_with(dir, name, dentry, lower, flags);
	dput(lower);
	return valid;
}

/* Whether the answer that last confirmed @dentry may still be used under @policy. Never sleeps. */
static bool still_within_bounds(struct dentry *dentry, const struct coop_policy *policy)
{
	struct inode *dir, *inode;
	struct dentry *lower;

	guard(rcu)();
	dir = d_inode_rcu(READ_ONCE(dentry->d_parent));
	if (!dir || !coop_stamp_holds(coop_object(dir), policy, &coop_name(dentry)->stamp))
		return false;
	inode = d_inode_rcu(dentry);
	lower = coop_lower_dentry(dentry);
	if (!inode)
		return !lower || !d_inode_rcu(lower);
	return lower && !coop_lower_stale(coop_lower_inode(inode)) && still_matches(dentry, lower);
}

static int revalidate_shared(struct dentry *dentry, const struct coop_policy *policy)
{
	struct dentry *lower, *parent = dget_parent(dentry);
	struct name_snapshot name;
	struct coop_found found;
	int valid;

	take_dentry_name_snapshot(&name, dentry);
	lower = coop_lookup_shared(parent, &name.name, policy, &found);
	release_dentry_name_snapshot(&name);
	dput(parent);
	if (IS_ERR(lower))
		return PTR_ERR(lower);
	if (d_really_is_negative(dentry))
		valid = !lower || d_really_is_negative(lower);
	else
		valid = lower == coop_lower_dentry(dentry);
	coop_lookup_done(valid ? dentry : NULL, &found);
	dput(lower);
	/* A concurrent rename may explain the mismatch. Ask NFS rather than detach submounts. */
	if (!valid && d_really_is_positive(dentry) &&
	    still_matches(dentry, coop_lower_dentry(dentry)))
		return -EAGAIN;
	return valid;
}

static int revalidate_name(struct inode *dir, const struct qstr *name, struct dentry *dentry,
			   unsigned int flags)
{
	struct coop_policy policy;
	int valid, quasi = coop_dentry_policy(dentry, !(flags & LOOKUP_RCU), &policy);
	struct inode *inode;
	bool shared;

	if (quasi <= 0)
		return quasi ?: revalidate_on_nfs(dir, name, dentry, flags);
	shared = !coop_lookup_needs_server(dentry, flags);
	valid = shared && still_within_bounds(dentry, &policy);
	if (!valid && (flags & LOOKUP_RCU))
		return -ECHILD;
	if (!valid)
		valid = shared ? revalidate_shared(dentry, &policy) : -EAGAIN;
	inode = d_inode_rcu(dentry);
	if (valid > 0 && inode)
		return coop_refresh_owner(inode, &policy, flags) ?: valid;
	if (valid != -EAGAIN)
		return valid;
	if (!inode)
		return 0;
	valid = revalidate_on_nfs(dir, name, dentry, flags | LOOKUP_REVAL);
	if (!valid)
		coop_name_is_stale(dentry);
	return valid;
}

static int revalidate(struct inode *dir, const struct qstr *name, struct dentry *dentry,
		      unsigned int flags)
{
	int valid = revalidate_name(dir, name, dentry, flags);
	struct inode *inode = d_inode_rcu(dentry);

	if (valid <= 0 || !inode || inode->i_nlink == coop_lower_links(inode))
		return valid;
	/* An RCU walk holds no reference, and must not change the link count of a dying inode. */
	if (flags & LOOKUP_RCU)
		return -ECHILD;
	coop_copy_links(inode);
	return valid;
}

/* For a walk that ends at a mount's root, "." or a /proc link: the name does not matter. */
static int weak_revalidate(struct dentry *dentry, unsigned int flags)
{
	struct dentry *lower = coop_lower_dentry(dentry);
	struct coop_policy policy;

	if (d_is_negative(dentry) ||
	    (!(flags & LOOKUP_REVAL) && coop_dentry_policy(dentry, true, &policy) > 0))
		return 1;
	return coop_errno(lower->d_op->d_weak_revalidate(lower, flags));
}

/*
 * Do not cache a dentry whose lower dentry was removed, which could keep a .nfs file alive. Cache a
 * dentry that has no lower dentry only if an answer has confirmed it.
 */
static int delete(const struct dentry *dentry)
{
	struct dentry *lower = coop_lower_dentry(dentry);

	if (!lower)
		return !READ_ONCE(coop_name(dentry)->stamp.asked);
	return d_unhashed(lower) || (lower->d_flags & DCACHE_NFSFS_RENAMED);
}

/* The VFS is about to decide from the link count whether to report the file as deleted. */
static void prune(struct dentry *dentry)
{
	if (d_really_is_positive(dentry))
		coop_copy_last_links(dentry);
}

static int init(struct dentry *dentry)
{
	struct coop_name *name = kzalloc(sizeof(*name), GFP_KERNEL_ACCOUNT);

	dentry->d_fsdata = name;
	return name ? 0 : -ENOMEM;
}

static void release(struct dentry *dentry)
{
	struct coop_name *name = coop_name(dentry);

	dput(name->lower);
	kfree_rcu(name, rcu);
}

COOP_REVALIDATE_OP(revalidate_op, revalidate);

const struct dentry_operations coop_dentry_ops = {
	.d_revalidate = revalidate_op,
	.d_weak_revalidate = weak_revalidate,
	.d_delete = delete,
	.d_prune = prune,
	.d_init = init,
	.d_release = release,
	.d_automount = coop_automount,
};
