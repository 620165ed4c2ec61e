"""Sources for `shoot` on real camera stacks. Each module needs the extra of its name."""
