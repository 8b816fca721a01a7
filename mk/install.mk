# Installing and packaging. docs/deploy.md says what goes where.

PREFIX ?= /usr/local
SYSCONFDIR ?= $(if $(filter /usr /usr/local,$(PREFIX)),/etc,$(PREFIX)/etc)
UNITDIR ?= $(PREFIX)/lib/systemd/system
SHARE = $(DESTDIR)$(PREFIX)/share
ROLES := sender receiver
NAMES := $(notdir $(PROGRAMS))

# $(call configure,TEMPLATE,FILE)
configure = sed 's|@BINDIR@|$(PREFIX)/bin|g; s|@SYSCONFDIR@|$(SYSCONFDIR)|g' $(1) | install -Dm644 /dev/stdin "$(2)"

.PHONY: install uninstall deb

$(BUILD)/man/%.1: $(BUILD)/% mk/man-page
	@mkdir -p $(@D)
	@mk/man-page $< >$@

install: all $(NAMES:%=$(BUILD)/man/%.1)
	install -Dm755 -t "$(DESTDIR)$(PREFIX)/bin" $(PROGRAMS)
	install -Dm755 -t "$(SHARE)/uepcast" tools/demo tools/netem-trial
	install -Dm644 -t "$(SHARE)/uepcast" tools/trial.sh systemd/raw-wifi.conf
	install -Dm644 -t "$(SHARE)/uepcast/scenarios" conf/scenarios/*.scenario
	install -Dm644 -t "$(SHARE)/man/man1" $(NAMES:%=$(BUILD)/man/%.1)
	install -Dm644 -t "$(SHARE)/doc/uepcast" README.md
	install -Dm644 -t "$(SHARE)/doc/uepcast/docs" docs/*.md
	install -Dm644 -t "$(SHARE)/doc/uepcast/docs/plots" docs/plots/*.png
	install -Dm644 tools/completion.bash "$(SHARE)/bash-completion/completions/uepcast"
	install -Dm644 systemd/uepcast.sysusers "$(DESTDIR)$(PREFIX)/lib/sysusers.d/uepcast.conf"
	$(call configure,systemd/uepcast.tmpfiles.in,$(DESTDIR)$(PREFIX)/lib/tmpfiles.d/uepcast.conf)
	set -e; for role in $(ROLES); do \
		ln -sf uepcast "$(SHARE)/bash-completion/completions/uepcast-$$role"; \
		$(call configure,systemd/uepcast-$$role@.service.in,$(DESTDIR)$(UNITDIR)/uepcast-$$role@.service); \
		settings="$(DESTDIR)$(SYSCONFDIR)/uepcast/$$role/main.conf"; \
		[ -e "$$settings" ] || install -Dm644 conf/$$role.conf "$$settings"; \
	done

# Settings, keys and recordings stay.
uninstall:
	rm -f $(foreach name,$(NAMES),"$(DESTDIR)$(PREFIX)/bin/$(name)" "$(SHARE)/man/man1/$(name).1" \
		"$(SHARE)/bash-completion/completions/$(name)") $(ROLES:%="$(DESTDIR)$(UNITDIR)/uepcast-%@.service") \
		"$(DESTDIR)$(PREFIX)/lib/sysusers.d/uepcast.conf" "$(DESTDIR)$(PREFIX)/lib/tmpfiles.d/uepcast.conf"
	rm -rf "$(SHARE)/uepcast" "$(SHARE)/doc/uepcast"

# From a copy, since dpkg-buildpackage cleans its tree and writes beside it.
deb:
	@mk/need-packages build deb
	@rm -rf $(BUILD)/deb && mkdir -p $(BUILD)/deb/uepcast
	@cp -a Makefile README.md LICENSE mk common sender receiver tools conf systemd docs debian $(BUILD)/deb/uepcast
	@cd $(BUILD)/deb/uepcast && env -u MAKEFLAGS -u MAKELEVEL dpkg-buildpackage -b -us -uc >../log 2>&1 || { cat ../log; exit 1; }
	@cp $(BUILD)/deb/uepcast_*.deb $(BUILD)/ && ls $(BUILD)/uepcast_*.deb
