# Tests under a real kernel of their own, run by user-mode-linux. They need root.

.PHONY: check-systemd check-netem

check-systemd: deb
	@mk/need-packages system
	@TIME_LIMIT=1200 tests/run $(BUILD) tests/system/systemd.sh

check-netem:
	@mk/need-packages build system
	@$(MAKE) --no-print-directory $(JOBS) all
	@TIME_LIMIT=1200 tests/run $(BUILD) tests/system/netem.sh
