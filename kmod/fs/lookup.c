// SPDX-License-Identifier: GPL-2.0
/* ->lookup(): finding a name through NFS or an answer, and linking our dentry to the lower one. */

#include "fs/fs.h"

/* Link the negative @dentry to @lower, consuming that reference. Returns like d_splice_alias(). */
struct dentry *coop_splice_lower(struct dentry *dentry, struct dentry *lower)
{
	struct inode *inode = NULL;
	struct dentry *alias;

	/* Pairs with the release in d_instantiate(): the lower directory is not locked. */
	if (lower && !d_flags_negative(smp_load_acquire(&lower->d_flags))) {
		inode = coop_iget(dentry->d_sb, d_inode(lower));
		if (IS_ERR(inode)) {
			dput(lower);
			return ERR_CAST(inode);
		}
	}
	coop_dentry_set_lower(dentry, lower);
	alias = d_splice_alias(inode, dentry);
	if (!IS_ERR_OR_NULL(alias))
		coop_dentry_moved(alias);
	return alias;
}

struct dentry *__coop_lookup(struct dentry *dentry, unsigned int flags)
{
	struct dentry *lower = ERR_PTR(-EAGAIN), *alias;
	struct coop_policy policy;
	struct coop_found found;
	bool quasi = coop_dentry_policy(dentry, true, &policy) > 0;

	if (quasi && !coop_lookup_needs_server(dentry, flags))
		lower = coop_lookup_shared(dentry->d_parent, &dentry->d_name, &policy, &found);
	if (!IS_ERR(lower)) {
		alias = coop_splice_lower(dentry, lower);
		coop_lookup_done(IS_ERR(alias) ? NULL : alias ?: dentry, &found);
		/* This fails only if the task has been killed. */
		if (!alias && d_really_is_positive(dentry))
			coop_refresh_owner(d_inode(dentry), &policy, flags);
		return alias;
	}
	if (lower == ERR_PTR(-EAGAIN))
		lower = coop_lookup_lower(dentry->d_parent, &dentry->d_name,
					  flags | (quasi ? LOOKUP_REVAL : 0));
	if (IS_ERR(lower))
		return lower;
	if (!d_in_lookup(dentry))
		d_drop(dentry);
	alias = coop_splice_lower(dentry, lower);
	if (!alias && d_really_is_positive(dentry))
		coop_follow_size(d_inode(dentry), lower, flags);
	return alias;
}

static bool nfs_has_cached(const struct dentry *dentry)
{
	struct qstr name = QSTR_INIT(dentry->d_name.name, dentry->d_name.len);
	struct dentry *lower = try_lookup_noperm(&name, coop_lower_dentry(dentry->d_parent));
	bool exists;

	if (IS_ERR(lower))
		return false;
	exists = lower && d_really_is_positive(lower);
	dput(lower);
	return exists;
}

struct dentry *coop_lookup(struct inode *dir, struct dentry *dentry, unsigned int flags)
{
	bool creates = (flags & LOOKUP_CREATE) && (flags & LOOKUP_EXCL);

	/*
	 * Skip the lookup of a name that is about to be created, since the server will decide. NFS
	 * does the same unless it has the name cached. Then EEXIST must precede any other error.
	 */
	if ((creates || (flags & LOOKUP_RENAME_TARGET)) && !nfs_has_cached(dentry))
		return NULL;
	return __coop_lookup(dentry, flags);
}
