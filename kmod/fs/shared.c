// SPDX-License-Identifier: GPL-2.0
/* Looking a name up under quasi, where an answer about its directory stands in for NFS. */

#include "fs/fs.h"
#include "inode/outdate.h"
#include "nfs/dentry.h"
#include "nfs/inode.h"
#include "quasi/stamp.h"

/*
 * Return a lower dentry for the name in @found. If NFS has none, prime one from the answer. A
 * primed dentry that contradicts the answer is replaced.
 */
static struct dentry *reconcile(struct dentry *parent, const struct qstr *given,
				struct coop_found *found)
{
	struct dentry *lower_parent = coop_lower_dentry(parent), *lower;
	struct qstr name = QSTR_INIT(given->name, given->len);

	lower = try_lookup_noperm(&name, lower_parent);
	if (!IS_ERR_OR_NULL(lower) && !coop_lower_agrees(lower, found->entry) &&
	    coop_lower_primed(lower)) {
		d_invalidate(lower);
		dput(lower);
		lower = NULL;
	}
	if (!lower && !found->entry)
		return NULL;
	if (!lower)
		lower = coop_lower_prime(lower_parent, &name, found->entry);
	if (!IS_ERR(lower)) {
		if (coop_lower_agrees(lower, found->entry))
			return lower;
		dput(lower);
	}

	/* NFS disagrees with the answer, and either may be newer. Ask the server. */
	lower = coop_lookup_lower(parent, &name, LOOKUP_REVAL);
	if (!IS_ERR(lower) && !coop_lower_agrees(lower, found->entry)) {
		coop_metadata_outdate(coop_object(d_inode(parent)));
		found->entry = NULL;
	}
	return lower;
}

struct dentry *coop_lookup_shared(struct dentry *parent, const struct qstr *name,
				  const struct coop_policy *policy, struct coop_found *found)
{
	int err = coop_find_name(coop_object(d_inode(parent)), coop_lower_dentry(parent), name,
				 policy, found);
	struct dentry *lower;

	if (err)
		return ERR_PTR(err);
	lower = reconcile(parent, name, found);
	if (IS_ERR(lower))
		coop_answer_put(found->answer);
	return lower;
}

void coop_name_is_stale(struct dentry *dentry)
{
	struct dentry *parent = dget_parent(dentry);

	coop_metadata_outdate(coop_object(d_inode(parent)));
	dput(parent);
}

int coop_refresh_owner(struct inode *inode, const struct coop_policy *policy, unsigned int flags)
{
	struct coop_object *obj = coop_object(inode);
	struct coop_attr attr;
	int err = -EAGAIN;

	if ((flags & (LOOKUP_PARENT | LOOKUP_OPEN)) || S_ISDIR(inode->i_mode) ||
	    coop_stamp_holds(obj, policy, &obj->meta.stamp))
		return 0;
	if (flags & LOOKUP_RCU)
		return -ECHILD;
	/* NFS keeps up with a file that is being written here, and each commit outdates answers. */
	if (!inode_is_open_for_write(inode) && !coop_lower_delegated(obj->lower, FMODE_WRITE))
		err = coop_attr_get(obj, policy, &attr);
	if (err == -EAGAIN)
		coop_copy_attributes(inode);
	return err == -EINTR ? err : 0;
}

void coop_lookup_done(struct dentry *dentry, struct coop_found *found)
{
	if (dentry) {
		struct coop_stamp *stamp = &coop_name(dentry)->stamp;
		struct inode *inode = d_inode_rcu(dentry);

		if (inode && found->entry)
			coop_attr_offer(coop_object(inode), &found->entry->attr, &found->stamp);
		else if (inode)
			WRITE_ONCE(coop_object(inode)->meta.used, true);
		/* Readers may see a mix of two stamps, but both confirm the same file. */
		WRITE_ONCE(stamp->asked, found->stamp.asked);
		WRITE_ONCE(stamp->commits, found->stamp.commits);
		WRITE_ONCE(stamp->watched, found->stamp.watched);
		WRITE_ONCE(stamp->mark, found->stamp.mark);
	}
	coop_answer_put(found->answer);
}
