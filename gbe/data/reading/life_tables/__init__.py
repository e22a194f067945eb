"""Life tables, and each subject's place in one."""
