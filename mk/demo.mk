.PHONY: demo

demo:
	@mk/need-packages build demo
	@$(MAKE) --no-print-directory $(JOBS) all
	@$(if $(INPUT),,mk/need-footage $(BUILD))
	@$(BUILD)/uepcast demo "$(or $(INPUT),$(BUILD)/footage/cockatoo.mp4)" $(BUILD)/demo
