# SPDX-License-Identifier: GPL-2.0
#
# Builds, installs and tests coopfs. Documentation/internals/testing.rst explains the tests.
#
#   make [KDIR=...]   coopfs.ko and tools/coopctl/coopctl; [METIS=no]
#   make install      those, the mount helper, units and man pages; [PREFIX=...] [DESTDIR=...]
#   make deb          a DKMS package and a tools package, in .build/deb
#   make rpm          the same two as RPMs, in .build/rpm; [METIS=no]
#   make demo         boot a cluster in QEMU and compare plain NFS with coopfs
#   make check        lint of what changed, KUnit and the quick selftests, in a few minutes
#   make test         all lint, KUnit and the selftests; T=SUITE[.TEST] [KERNEL=debug] for one
#   make test KDIR=.. all the selftests, or those in T, on a kernel that you have built
#   make test-6.1     all the selftests on Debian's 6.1
#   make test-new     all the selftests on Debian's newest 7.x
#   make test-arm64   three suites on arm64, with each page size
#   make test-races   the tests of locks and lifetimes, under KCSAN
#   make test-servers three suites against NFS-Ganesha and against Kerberos; [T=SUITE]
#   make test-install both ways to install, and an upgrade, on guests with systemd
#   make soak         faults, races and fuzzing at full length, and the module's line coverage
#   make bench        the benchmarks; T=NAME for one; HOSTS=LIST SERVER=HOST:DIR on real machines
#   make bench-crowd  128 nodes that come and go
#   make bench-pooling  four guests whose memory runs short; T=NAME for one
#   make sim          the simulator, tools/sim/coopsim
#   make sim-figures  its plots and tables in the manual
#   make shell        a shell in a running cluster; [NODES=4] [GUESTS=1] [KERNEL=debug]

FETCH := tools/vm/fetch.sh
NEEDS := tools/packaging/needs
RUN := tools/vm/run
TEST = tools/vm/test $(if $(CORES),--cores $(CORES)) --target $@
JOBS := -j$(shell nproc)
KERNEL ?= $(if $(filter command,$(origin KDIR)),own,stock)
MAKEFLAGS += --no-print-directory
export PYTHONDONTWRITEBYTECODE := 1

# The running kernel if its headers are installed, or else Debian's stock 6.12.
RUNNING := $(wildcard /lib/modules/$(shell uname -r)/build)
KDIR ?= $(or $(RUNNING),$(shell $(FETCH) stock)/build)
RELEASE = $(shell cut -d'"' -f2 $(KDIR)/include/generated/utsrelease.h)

PREFIX ?= /usr/local
UNITDIR ?= $(PREFIX)/lib/systemd/system
# mount(8) looks for its helpers only in /sbin, which may be a link to /usr/sbin.
HELPERDIR ?= /sbin
DOCDIR ?= $(PREFIX)/share/doc/coopfs
SHARE = $(DESTDIR)$(PREFIX)/share
VERSION = $(shell sed -n 's/.*COOPFS_VERSION "\(.*\)"/\1/p' uapi/version.h)
DKMS_TREE = $(DESTDIR)/usr/src/coopfs-$(VERSION)
UNITS := coopfs.service coopfs-metrics.service coopfs-metrics.timer

ifeq ($(RUNNING)$(origin KDIR),file)
ifneq ($(and $(filter install install-module,$(MAKECMDGOALS)),$(shell command -v apt-get)),)
$(error the running kernel's headers are missing; install linux-headers-$(shell uname -r), or set KDIR)
endif
NEEDS_HEADERS := needs-headers
endif

all: module coopctl

needs-headers:
	@$(NEEDS) headers build

module: $(NEEDS_HEADERS)
	$(MAKE) $(JOBS) -C $(KDIR) M=$(CURDIR) modules

coopctl:
	@$(NEEDS) build
	@$(MAKE) -s $(JOBS) -C tools/coopctl

man:
	@$(NEEDS) man
	@/usr/bin/python3 -m sphinx -q -W -b man Documentation .build/man

install: install-module install-tools
	@[ -n "$(DESTDIR)" ] || [ ! -d /run/systemd/system ] || systemctl daemon-reload

install-module: module
	install -D -m 644 -t $(DESTDIR)/lib/modules/$(RELEASE)/updates coopfs.ko
	$(if $(DESTDIR),,depmod -a $(RELEASE))

install-tools: coopctl man
	install -D -t $(DESTDIR)$(PREFIX)/sbin tools/coopctl/coopctl
	install -D -t $(DESTDIR)$(HELPERDIR) tools/packaging/mount.coopfs
	install -D -m 644 -t $(DESTDIR)$(UNITDIR) $(addprefix tools/packaging/,$(UNITS))
	sed -i 's|@SBINDIR@|$(PREFIX)/sbin|' $(addprefix $(DESTDIR)$(UNITDIR)/,$(UNITS))
	install -D -t $(DESTDIR)$(UNITDIR)-generators tools/packaging/coopfs-fstab-generator
	for unit in plocate-updatedb mlocate; do install -D -m 644 tools/packaging/updatedb.conf \
		$(DESTDIR)$(UNITDIR)/$$unit.service.d/coopfs.conf || exit; done
	install -D -m 644 -t $(SHARE)/man/man5 .build/man/*.5
	install -D -m 644 -t $(SHARE)/man/man8 .build/man/*.8
	install -D -m 644 tools/packaging/completion.bash $(SHARE)/bash-completion/completions/coopctl
	cd Documentation && for page in *.rst */*.rst; do \
		install -D -m 644 $$page $(abspath $(DESTDIR)$(DOCDIR))/$$page || exit; done
	install -D -m 644 -t $(DESTDIR)$(DOCDIR)/examples tools/packaging/coopfs.conf \
		tools/packaging/alerts.yml tools/packaging/dashboard.json

# The packages run this in a clean copy of the sources, which tools/packaging/source makes.
install-dkms:
	install -d $(DKMS_TREE)
	cp -r Kbuild kmod uapi $(DKMS_TREE)
	sed 's/#MODULE_VERSION#/$(VERSION)/' tools/packaging/dkms.conf >$(DKMS_TREE)/dkms.conf

deb: setup-deb
	@tools/packaging/deb

rpm:
	@METIS=$(or $(METIS),yes) $(NEEDS) build man rpm
	@tools/packaging/rpm

lint-rpm: setup-machines
	@packages=$$(tools/packaging/rpm) && \
		rpmlint --strict --rpmlintrc tools/packaging/rpmlintrc $$packages

# The simulator reads configurations as coopctl does. Building coopctl installs those libraries.
sim: coopctl
	@pkg-config --exists glib-2.0 && command -v gnuplot >/dev/null || tools/vm/setup.sh sim
	@$(MAKE) -s $(JOBS) -C tools/sim

sim-figures: sim
	@tools/sim/figures Documentation/figures

setup-%:
	@tools/vm/setup.sh $*

# What guests run, apart from the module. They see the checkout read-only, and compiling Python
# under emulation is slow, so it is compiled here.
guest-tools: setup-vm coopctl
	@$(MAKE) -s $(JOBS) -C selftests
	@/usr/bin/python3 -m compileall -q selftests

guest-%: guest-tools
	@echo "Building the $* module"
	@tools/vm/module $*

guest-arm64 guest-arm64-16k guest-arm64-64k: arm64-programs

arm64-programs: setup-arm64
	@tools/vm/arm64_programs

broken-stock: guest-stock
	@tools/vm/module broken

release-coopctl: setup-test
	@tools/vm/release coopctl

release-stock: guest-stock release-coopctl
	@tools/vm/release module

prometheus:
	@$(FETCH) prometheus >/dev/null

# tools/vm/test asks for the builds that it needs, so that tests can run beside the later ones.
check test-6.1 test-new test-races: setup-test
	@$(TEST)

# Named tests need only the guests, except for two suites that use AFL++ and Spin.
test: setup-$(if $(T),vm,test) $(if $(filter parsers% model%,$(T)),setup-test)
	@$(TEST) --kernel $(KERNEL) $(patsubst %,'%',$(T))

test-arm64: setup-arm64
	@$(TEST)

test-servers: setup-test
	@$(TEST) $(patsubst %,'%',$(T))

test-install: setup-machines lint-rpm
	@tools/vm/machines
	@$(TEST)

soak: setup-soak
	@$(TEST) --kernel $(KERNEL) $(patsubst %,'%',$(T))

demo: guest-stock
	@echo "Booting the guest"
	@$(RUN) tools/bench/demo

ifdef HOSTS
bench: all sim
	@$(MAKE) -s -C selftests
	@tools/bench/run --output .build/bench --hosts '$(HOSTS)' --server '$(SERVER)' $(OPTIONS) $(T)
else
bench: setup-bench guest-stock sim
	@$(MAKE) -s -C tools/bench
	@$(RUN) --timeout 14400 --memory 8192 --results .build/bench -- tools/bench/run \
		--output /proc/1/root/run/runner/results $(OPTIONS) $(T)
endif

bench-crowd:
	@$(MAKE) bench T=crowd

bench-pooling: guest-stock
	@$(RUN) --guests 5 --other-memory 384 -- tools/bench/pooling $(OPTIONS) $(T)

shell: guest-$(KERNEL)
	@$(RUN) --kernel $(KERNEL) --guests $(or $(GUESTS),1) --interactive tools/vm/shell $(NODES)

lint: setup-test
	@tools/lint

clean:
	rm -rf .build selftests/__pycache__ selftests/lib/__pycache__
	find . -name .git -prune -o -type f \( -name '*.o' -o -name '*.ko' -o -name '*.mod' -o \
		-name '*.mod.c' -o -name '.*.cmd' -o -name Module.symvers -o -name modules.order -o \
		-name .features.h \) -exec rm {} +
	$(MAKE) -s -C tools/coopctl clean
	$(MAKE) -s -C tools/sim clean
	$(MAKE) -s -C selftests clean

.PHONY: all module coopctl man install install-module install-tools deb sim sim-figures
.PHONY: broken-stock prometheus test-6.1 test-servers test-install soak demo bench shell lint test
.PHONY: test-new test-arm64 arm64-programs check clean guest-tools needs-headers install-dkms
.PHONY: bench-pooling bench-crowd rpm lint-rpm test-races release-coopctl release-stock
