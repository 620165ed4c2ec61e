// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * One GPIO line, SENSOR, that has an interrupt, as a camera sensor's strobe line would.
 * Writing the parameter `level` drives it from outside. With `deaf` set, it loses the host's
 * writes without an error, as an I2C expander's driver does when its bus has failed.
 */
#include <linux/gpio/driver.h>
#include <linux/interrupt.h>
#include <linux/irq.h>
#include <linux/irqdesc.h>
#include <linux/module.h>

static bool outside, driven, output, deaf;
static int irq;
module_param(deaf, bool, 0644);

static int level_set(const char *text, const struct kernel_param *param)
{
	bool before = outside;
	int error = param_set_bool(text, param);

	/* Without a handler the kernel would keep the interrupt, and resend it to the next one. */
	if (!error && outside != before && !output && irq_has_action(irq))
		generic_handle_irq_safe(irq);
	return error;
}

static const struct kernel_param_ops level_ops = { .set = level_set, .get = param_get_bool };
module_param_cb(level, &level_ops, &outside, 0644);

static int line_get(struct gpio_chip *gc, unsigned int n)
{
	return output ? driven : outside;
}

static void line_set(struct gpio_chip *gc, unsigned int n, int high)
{
	if (!deaf)
		driven = high;
}

static int line_input(struct gpio_chip *gc, unsigned int n)
{
	output = false;
	return 0;
}

static int line_output(struct gpio_chip *gc, unsigned int n, int high)
{
	output = true;
	line_set(gc, n, high);
	return 0;
}

static int line_irq(struct gpio_chip *gc, unsigned int n)
{
	return irq;
}

static const char *const names[] = { "SENSOR" };
static struct gpio_chip gpio = {
	.label = "benchsensor", .owner = THIS_MODULE, .base = -1, .ngpio = 1, .names = names,
	.get = line_get, .set = line_set, .to_irq = line_irq,
	.direction_input = line_input, .direction_output = line_output,
};

static int __init benchsensor_init(void)
{
	irq = irq_alloc_desc(NUMA_NO_NODE);
	if (irq < 0)
		return irq;
	irq_set_chip_and_handler(irq, &dummy_irq_chip, handle_simple_irq);
	irq_clear_status_flags(irq, IRQ_NOREQUEST);
	return gpiochip_add_data(&gpio, NULL);
}
module_init(benchsensor_init);

static void __exit benchsensor_exit(void)
{
	gpiochip_remove(&gpio);
	irq_free_desc(irq);
}
module_exit(benchsensor_exit);
MODULE_LICENSE("Dual MIT/GPL");
