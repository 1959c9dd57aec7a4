"""The Design interface, designs made from others, and conversion."""
