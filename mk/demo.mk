.PHONY: demo

demo:
	@mk/need-packages build demo
	@$(MAKE) --no-print-directory $(JOBS) all
	@$(BUILD)/uepcast demo "$(INPUT)" $(BUILD)/demo
