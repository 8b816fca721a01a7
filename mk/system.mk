# Tests under a real kernel or in a Debian root of their own. They need root.

GOALS ?= check check-links check-daemons

.PHONY: check-kernel check-systemd check-netem check-arm-package check-debian13

check-kernel check-systemd check-netem check-arm-package: export TIME_LIMIT = 2400

check-systemd: ONLY = systemd
check-netem: ONLY = netem
check-kernel check-systemd check-netem:
	@mk/need-packages build system
	@$(MAKE) --no-print-directory $(JOBS) all $(BUILD)/line $(if $(call only,systemd),deb)
	@bash -c '. tests/system/guest.sh && BUILD=$(abspath $(BUILD)) KERNEL=$(abspath $(BUILD))/kernel prepare_kernel'
	@tests/run $(BUILD) $(call only,$(addprefix tests/system/,camera.sh radio.sh netem.sh systemd.sh))

check-arm-package:
	@mk/need-packages build roots demo
	@$(MAKE) --no-print-directory $(JOBS) all
	@tests/run $(BUILD) tests/system/arm.sh

check-debian13:
	@mk/need-packages roots
	@BUILD=$(abspath $(BUILD)) tests/system/debian13.sh $(GOALS) ONLY=$(ONLY)
