// SPDX-License-Identifier: GPL-2.0
/* Subscribing to a file's commits, sharing the server's answers, and granting leases. */
#include "coherence/lease.h"
#include "core/renewal.h"
#include "nfs/mount.h"

static void take_subscription(struct coop_object *obj, const struct coop_subscribe_reply *reply,
			      unsigned long sent)
{
	struct coop_lease *lease = &obj->lease;
	/*
	 * covered_ms is about the node's subscription, which may be older than this object. A new
	 * object has missed the earlier notices, so only the time without commits counts for it.
	 */
	u32 ms = le32_to_cpu(lease->subscribed ? reply->covered_ms : reply->quiet_ms);
	unsigned long since = jiffies + 1 - msecs_to_jiffies(min(ms, 2U * COOPFS_AGE_MAX_MS));

	lockdep_assert_held(&obj->lock);
	since = coop_earlier(since, jiffies);
	/*
	 * A slow reply makes "since" look later than it is. A real gap in the subscription can only
	 * have come after the last renewal, so an earlier value is ignored.
	 */
	if (!lease->subscribed)
		WRITE_ONCE(lease->watched_since, since);
	else if (time_after_eq(since, lease->renewed))
		WRITE_ONCE(lease->watched_since, coop_later(lease->watched_since, since));
	lease->renewed = sent;
	lease->subscribed = true;
	if (!coop_watched_from(obj, lease->asked))
		lease->answered = false;
}

/*
 * Another node's answer extends the lease only if this node's own last answer still stands. The
 * subscription has then covered every commit since, and the answer adds that nothing else has
 * changed the file either.
 */
static void take_shared_answer(struct coop_object *obj, const struct coop_subscribe_reply *reply,
			       unsigned long sent)
{
	struct coop_node *node = coop_object_node(obj);
	struct coop_lease *lease = &obj->lease;
	struct coop_shared_answer answer = coop_shared_from_reply(node, reply, sent, &lease->clock);

	lockdep_assert_held(&obj->lock);
	lease->company = le32_to_cpu(reply->flags) & COOP_WATCHED;
	if (!answer.asker || !lease->answered || obj->state.provisional ||
	    atomic_read(&obj->coherence.locks) != obj->coherence.locks_checked ||
	    !coop_version_equal(&answer.version, &obj->state.version))
		return;
	if (answer.asker != READ_ONCE(node->id))
		lease->leads = false;
	if (time_after(answer.asked, lease->asked)) {
		lease->asked = answer.asked;
		coop_count(node, COOP_LEASES_SHARED, 1);
	}
}

void coop_subscription_prepare(struct coop_object *obj, struct coop_subscription *subscription,
			       unsigned long until)
{
	unsigned long duration = max(coop_until(until), coop_lease_of(obj));
	bool is_open = !list_empty_careful(&obj->handles);

	coop_naming_use(coop_volume(obj->inode.i_sb));
	*subscription = (struct coop_subscription){
		.body.ms = cpu_to_le32(jiffies_to_msecs(duration)),
		.body.flags = cpu_to_le16(is_open ? COOP_WANTS_ANSWER : 0),
		.body.from_level = cpu_to_le16(COOP_NODE_LEVEL),
		.sent = jiffies, .duration = duration, .volume_id = READ_ONCE(obj->volume_id),
	};
}

/* Record the outcome of a subscription, which is @reply or the error @err from coop_rpc(). */
static void subscription_ended(struct coop_object *obj,
			       const struct coop_subscription *subscription,
			       const struct coop_subscribe_reply *reply, int err)
{
	unsigned long sent = subscription->sent;
	struct coop_lease *lease = &obj->lease;

	lockdep_assert_held(&obj->coherence.check_mutex);
	if (err != -ENOTCONN)
		coop_count(coop_object_node(obj),
			   err ? COOP_SUBSCRIPTIONS_FAILED : COOP_SUBSCRIPTIONS, 1);

	guard(spinlock)(&obj->lock);
	/* The volume was renamed meanwhile, and the subscription is for the file's old id. */
	if (subscription->volume_id != READ_ONCE(obj->volume_id))
		return;
	if (!err) {
		take_subscription(obj, reply, sent);
		take_shared_answer(obj, reply, sent);
	} else {
		lease->company = false;
		/* Without a subscription, a commit since the last answer may have been missed. */
		lease->answered &= err == -ENOTCONN;
	}
	WRITE_ONCE(lease->edge_until, coop_later(lease->edge_until, sent + subscription->duration));
	/* Retry a failure after one lease. The release publishes the fields that were set above. */
	smp_store_release(&lease->watched_until, (err ? jiffies : sent) + coop_lease_of(obj));
}

void coop_subscription_take(struct coop_object *obj, const struct coop_subscription *subscription,
			    const struct coop_msg *msg)
{
	struct coop_subscribe_reply reply;

	/* A later subscription may have overtaken this one. */
	if (msg->body_len < offsetof(typeof(reply), now) ||
	    time_after_eq(obj->lease.watched_until, subscription->sent + coop_lease_of(obj)))
		return;
	coop_body_copy(&reply, msg);
	subscription_ended(obj, subscription, &reply, 0);
}

int coop_subscribe(struct coop_object *obj, unsigned long until, unsigned int flags)
{
	struct coop_subscription subscription;
	struct coop_subscribe_reply reply = {};
	int err;

	coop_subscription_prepare(obj, &subscription, until);
	err = __coop_rpc(&(struct coop_rpc){
		coop_object_home(obj), COOP_SUBSCRIBE, flags, &subscription.body,
		sizeof(subscription.body), &reply, sizeof(reply),
		.optional = sizeof(reply) - offsetof(typeof(reply), now),
	});
	if (err == -EINTR)
		return err;
	subscription_ended(obj, &subscription, &reply, err);
	return 0;
}

void coop_share_answer(struct coop_object *obj, const struct coop_version *version,
		       unsigned long asked)
{
	struct coop_node *node = coop_object_node(obj);
	struct coop_shared_answer answer = { *version, READ_ONCE(node->id), asked };
	struct coop_answer_report report;

	scoped_guard(spinlock, &obj->lock)
		if (!obj->lease.company || obj->state.provisional ||
		    !coop_version_equal(version, &obj->state.version) ||
		    !coop_shared_to_report(node, &report.answer, &answer, &obj->lease.clock))
			return;
	__coop_rpc(&(struct coop_rpc){
		coop_object_home(obj), COOP_ANSWER, COOP_RPC_ONE_WAY | COOP_RPC_LAZY, &report,
		sizeof(report)
	});
}

static bool subscribed_until(const struct coop_object *obj, unsigned long until)
{
	/* Pairs with the release in subscription_ended(). */
	return coop_until(smp_load_acquire(&obj->lease.watched_until)) &&
	       time_before_eq(until, READ_ONCE(obj->lease.edge_until));
}

int coop_subscribe_for(struct coop_object *obj, unsigned long asked,
		       const struct coop_policy *policy)
{
	unsigned long until = asked + msecs_to_jiffies(policy->age_ms);
	int err;

	if (subscribed_until(obj, until))
		return 0;
	err = mutex_lock_killable(&obj->coherence.check_mutex);
	if (err)
		return err;
	if (!subscribed_until(obj, until))
		err = coop_subscribe(obj, until + coop_lease_of(obj), COOP_RPC_KILLABLE);
	mutex_unlock(&obj->coherence.check_mutex);
	return err;
}

void coop_lease_grant(struct coop_object *obj)
{
	struct coop_lease *lease = &obj->lease;
	unsigned long end, recent;

	/* change_sem keeps a lease from being granted while the cache is between two versions. */
	guard(rwsem_read)(&obj->change_sem);
	guard(spinlock)(&obj->lock);
	if (!lease->answered)
		return;
	end = coop_earlier(lease->asked + coop_lease_of(obj), lease->watched_until);
	/* Check again as soon as the version can have settled, so that it can be shared. */
	if (obj->state.provisional)
		end = coop_earlier(end, obj->coherence.first_seen + 2 +
					nsecs_to_jiffies(coop_settle_time(&obj->state.version)));
	if (obj->relabelled)
		end = coop_earlier(end, obj->relabel_expiry);
	recent = lease->own_asked + coop_lower_max_age(obj->lower->i_sb);
	/* A leader that makes only system calls must also ask before the others need its answer. */
	if (lease->company && lease->leads && !obj->renew.running)
		recent = coop_earlier(recent, lease->asked + coop_lease_of(obj) -
					      coop_renewal_margin(coop_lease_of(obj), true));
	WRITE_ONCE(lease->recent_until, recent);
	/* A reader that sees the lease must also see the size and the pages that go with it. */
	smp_store_release(&lease->end, end);
	if (obj->renew.running)
		mod_delayed_work(coop_peer_wq, &obj->renew.expire, coop_just_before(end));
}

bool coop_lease_needs_server(struct coop_object *obj)
{
	guard(spinlock)(&obj->lock);
	return coop_renewal_needs_server(coop_lease_of(obj), coop_until(obj->lease.end),
					 obj->lease.leads);
}

void coop_lease_end(struct coop_object *obj)
{
	guard(spinlock)(&obj->lock);
	__coop_lease_end(obj);
}

void coop_lease_init(struct coop_object *obj)
{
	obj->lease.end = jiffies;
	obj->lease.asked = jiffies;
	obj->lease.watched_until = jiffies;
	obj->lease.edge_until = jiffies;
}
