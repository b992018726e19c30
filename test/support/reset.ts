import { vi } from 'vitest';

// Runs before each file that shares a process with others. It gets its own copy of src/ and test/, but not of libraries.
vi.resetModules();
vi.useRealTimers();
vi.restoreAllMocks();
vi.unstubAllEnvs();
vi.unstubAllGlobals();
