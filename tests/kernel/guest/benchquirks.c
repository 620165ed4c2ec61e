// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * Devices with the habits of real drivers, which a check loads late: a PWM controller that has only
 * inversed polarity and no duty of 0 or 100 %, one with a single period, a plain torch, and a flash
 * that counts in codes, refuses its strobe under the torch and has a V4L2 sub-device.
 */
#include <linux/led-class-flash.h>
#include <linux/module.h>
#include <linux/platform_device.h>
#include <linux/pwm.h>
#include <media/v4l2-device.h>
#include <media/v4l2-flash-led-class.h>

static int inversed_apply(struct pwm_chip *chip, struct pwm_device *pwm,
			  const struct pwm_state *state)
{
	if (state->polarity != PWM_POLARITY_INVERSED)
		return -EINVAL;
	if (state->enabled && (state->duty_cycle < 10 || state->period - state->duty_cycle < 10))
		return -ERANGE;
	return 0;
}

static int inversed_state(struct pwm_chip *chip, struct pwm_device *pwm, struct pwm_state *state)
{
	*state = (struct pwm_state){ .period = 20, .duty_cycle = 10,
				     .polarity = PWM_POLARITY_INVERSED };
	return 0;
}

static int one_period_apply(struct pwm_chip *chip, struct pwm_device *pwm,
			    const struct pwm_state *state)
{
	const struct pwm_state *other = &chip->pwms[!pwm->hwpwm].state;

	return state->enabled && other->enabled && other->period != state->period ? -EBUSY : 0;
}

static const struct pwm_ops inversed_ops = {
	.apply = inversed_apply, .get_state = inversed_state, .owner = THIS_MODULE,
};
static const struct pwm_ops one_period_ops = { .apply = one_period_apply, .owner = THIS_MODULE };
static struct pwm_chip inversed = { .ops = &inversed_ops, .npwm = 1 };
static struct pwm_chip one_period = { .ops = &one_period_ops, .npwm = 2 };

static void plain_set(struct led_classdev *device, enum led_brightness brightness)
{
	trace_printk("plain=%d\n", brightness);
}

static struct led_classdev plain = {
	.name = "quirk:white:torch", .max_brightness = 1, .brightness_set = plain_set,
};

static bool torch_lit;

static int torch_set(struct led_classdev *device, enum led_brightness brightness)
{
	torch_lit = brightness;
	trace_printk("coded_torch=%d\n", brightness);
	return 0;
}

static int flash_strobe(struct led_classdev_flash *device, bool on)
{
	if (torch_lit)
		return -EBUSY;
	trace_printk("coded_strobe=%d\n", on);
	return 0;
}

static int flash_code(struct led_classdev_flash *device, u32 code)
{
	trace_printk("code=%u\n", code);
	return 0;
}

static int flash_timeout(struct led_classdev_flash *device, u32 microseconds)
{
	return 0;
}

static const struct led_flash_ops flash_ops = {
	.strobe_set = flash_strobe, .flash_brightness_set = flash_code, .timeout_set = flash_timeout,
};

static struct led_classdev_flash flash = {
	.led_cdev = {
		.name = "quirk:white:flash", .max_brightness = 8, .flags = LED_DEV_CAP_FLASH,
		.brightness_set_blocking = torch_set,
	},
	.ops = &flash_ops,
	.brightness = { .min = 0, .max = 15, .step = 1, .val = 14 },
	.timeout = { .min = 32000, .max = 1024000, .step = 32000, .val = 512000 },
};

static struct v4l2_device camera = { .name = "benchquirks" };
static struct v4l2_flash_config config = {
	.dev_name = "quirk:white:flash",
	.intensity = { .min = 25000, .max = 200000, .step = 25000, .val = 25000 },
};

static struct device *parent(const char *name)
{
	return &platform_device_register_simple(name, -1, NULL, 0)->dev;
}

static int __init benchquirks_init(void)
{
	struct device *leds = parent("quirk.leds");
	struct v4l2_flash *sub;
	int error;

	inversed.dev = parent("inversed.pwm");
	one_period.dev = parent("one-period.pwm");
	error = pwmchip_add(&inversed) ?:
		pwmchip_add(&one_period) ?:
		led_classdev_register(leds, &plain) ?:
		led_classdev_flash_register(leds, &flash) ?:
		v4l2_device_register(NULL, &camera);
	if (error)
		return error;
	sub = v4l2_flash_init(leds, NULL, &flash, NULL, &config);
	return PTR_ERR_OR_ZERO(sub) ?:
	       v4l2_device_register_subdev(&camera, &sub->sd) ?:
	       v4l2_device_register_subdev_nodes(&camera);
}
module_init(benchquirks_init);
MODULE_LICENSE("Dual MIT/GPL");
