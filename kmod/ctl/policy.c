// SPDX-License-Identifier: GPL-2.0
/* The commands that set, remove and list rules. A rule gives a path its read policy. */
#include <linux/file.h>
#include <net/sock.h>

#include "cluster/mount_points.h"
#include "ctl/ctl.h"
#include "nfs/mount.h"

/* Whether @path is absolute and has no empty, "." or ".." component. */
static bool is_shortest_form(const char *path)
{
	if (!strcmp(path, "/"))
		return true;
	while (*path == '/') {
		size_t len = strcspn(++path, "/");

		if (len <= 2 && strspn(path, ".") >= len)
			return false;
		path += len;
		if (!*path)
			return true;
	}
	return false;
}

struct coop_rule *coop_ctl_read_rule(struct genl_info *info, const struct nlattr *nest)
{
	struct coop_policy policy = COOP_DEFAULT_POLICY;
	struct nlattr *attr[ARRAY_SIZE(coop_rule_policy)];
	int err;

	err = nla_parse_nested(attr, ARRAY_SIZE(attr) - 1, nest, coop_rule_policy, info->extack);
	if (err)
		return ERR_PTR(err);
	if (!attr[COOPFS_RULE_PATH] || !is_shortest_form(nla_data(attr[COOPFS_RULE_PATH])))
		return ERR_PTR(coop_ctl_refuse(info, "a rule needs a plain, absolute path"));
	if (attr[COOPFS_RULE_CHANGED_BYTES] && attr[COOPFS_RULE_CHANGED_PERCENT])
		return ERR_PTR(coop_ctl_refuse(info, "give changed as bytes or percent, not both"));
	if (attr[COOPFS_RULE_MODE])
		policy.mode = nla_get_u32(attr[COOPFS_RULE_MODE]);
	if (attr[COOPFS_RULE_CHANGED_BYTES])
		policy.changed_bytes = nla_get_u64(attr[COOPFS_RULE_CHANGED_BYTES]);
	if (attr[COOPFS_RULE_CHANGED_PERCENT])
		policy.changed_percent = nla_get_u32(attr[COOPFS_RULE_CHANGED_PERCENT]);
	policy.versions = attr[COOPFS_RULE_VERSIONS] ? nla_get_u32(attr[COOPFS_RULE_VERSIONS]) :
			  coop_default_versions(&policy);
	if (attr[COOPFS_RULE_AGE_MS])
		policy.age_ms = nla_get_u32(attr[COOPFS_RULE_AGE_MS]);
	if (attr[COOPFS_RULE_PIN_KIB])
		policy.pin_kib = nla_get_u32(attr[COOPFS_RULE_PIN_KIB]);
	policy.unshared = nla_get_flag(attr[COOPFS_RULE_UNSHARED]);
	return coop_rule_create(nla_data(attr[COOPFS_RULE_PATH]), &policy) ?: ERR_PTR(-ENOMEM);
}

static int put_changed(struct sk_buff *skb, const struct coop_policy *policy)
{
	if (policy->changed_percent)
		return nla_put_u32(skb, COOPFS_RULE_CHANGED_PERCENT, policy->changed_percent);
	return policy->changed_bytes && nla_put_u64_64bit(skb, COOPFS_RULE_CHANGED_BYTES,
							  policy->changed_bytes, COOPFS_RULE_PAD);
}

int coop_ctl_put_policy(struct sk_buff *skb, const struct coop_policy *policy)
{
	return nla_put_u32(skb, COOPFS_RULE_MODE, policy->mode) ||
	       (policy->unshared && nla_put_flag(skb, COOPFS_RULE_UNSHARED)) ||
	       (policy->mode == COOPFS_QUASI &&
		(nla_put_u32(skb, COOPFS_RULE_VERSIONS, policy->versions) ||
		 nla_put_u32(skb, COOPFS_RULE_AGE_MS, policy->age_ms) ||
		 put_changed(skb, policy) ||
		 (policy->pin_kib && nla_put_u32(skb, COOPFS_RULE_PIN_KIB, policy->pin_kib))));
}

static struct coop_rule *requested_rule(struct genl_info *info)
{
	if (GENL_REQ_ATTR_CHECK(info, COOPFS_A_RULE))
		return ERR_PTR(-EINVAL);
	return coop_ctl_read_rule(info, info->attrs[COOPFS_A_RULE]);
}

int coop_ctl_policy_set(struct sk_buff *skb, struct genl_info *info)
{
	struct coop_rule *rule __free(kfree) = requested_rule(info);
	struct file *file __free(fput) = NULL;
	const char *why = NULL;
	int err;

	if (IS_ERR(rule))
		return PTR_ERR(rule);
	file = coop_ctl_file(info);
	if (IS_ERR(file))
		return PTR_ERR(file);
	if (rule->policy.mode == COOPFS_STRONG)
		why = coop_strong_refusal(coop_volume(file_inode(file)->i_sb)->lower->mnt_sb);
	if (why)
		return coop_ctl_refuse(info, why);
	err = coop_rule_set(coop_node(genl_info_net(info)), no_free_ptr(rule));
	if (err) {
		GENL_SET_ERR_MSG(info, "there are " __stringify(COOPFS_RULES_MAX) " rules already");
		return err;
	}
	coop_rules_set_root(coop_node(genl_info_net(info)));
	coop_mount_point_note(&file->f_path);
	return 0;
}

int coop_ctl_policy_unset(struct sk_buff *skb, struct genl_info *info)
{
	struct coop_rule *rule __free(kfree) = requested_rule(info);
	int err;

	if (IS_ERR(rule))
		return PTR_ERR(rule);
	err = coop_rule_unset(coop_node(genl_info_net(info)), rule->path);
	if (err == -EROFS)
		GENL_SET_ERR_MSG(info, "that rule is the configuration file's; remove it there");
	else if (err)
		GENL_SET_ERR_MSG(info, "there is no rule for this path");
	return err;
}

static int put_rule(struct sk_buff *skb, void *entry)
{
	struct coop_rule *rule = entry;

	return nla_put_string(skb, COOPFS_RULE_PATH, rule->path) ||
	       coop_ctl_put_policy(skb, &rule->policy);
}

static int put_configured_rule(struct sk_buff *skb, void *entry)
{
	return put_rule(skb, entry) || nla_put_flag(skb, COOPFS_RULE_CONFIGURED);
}

/* Dump @rules, skipping the @sent that earlier calls dumped. Returns true if all the rest fit. */
static bool put_rules(struct sk_buff *skb, struct netlink_callback *cb, struct list_head *rules,
		      long *sent, int (*fill)(struct sk_buff *skb, void *entry))
{
	struct coop_rule *rule;
	long skip = *sent;

	list_for_each_entry(rule, rules, link) {
		if (skip-- > 0)
			continue;
		if (coop_ctl_put_entry(skb, cb, COOPFS_A_RULE, fill, rule))
			return false;
		++*sent;
	}
	return true;
}

/* Make the dump's buffer large enough for a rule with the longest path. */
int coop_ctl_policy_start(struct netlink_callback *cb)
{
	cb->min_dump_alloc = 2 * PATH_MAX;
	return 0;
}

int coop_ctl_policy_get(struct sk_buff *skb, struct netlink_callback *cb)
{
	struct coop_node *node = coop_node(sock_net(skb->sk));
	struct coop_view *view __free(coop_view) = coop_view_get(node);

	guard(mutex)(&node->mutex);
	if (!view || put_rules(skb, cb, &view->config->rules, &cb->args[0], put_configured_rule))
		put_rules(skb, cb, &node->rules, &cb->args[1], put_rule);
	return skb->len;
}
