export type { SqlStoreOptions } from './driver.js';
export { mysqlStore } from './mysql.js';
export { postgresStore } from './postgres.js';
export { sqliteStore } from './sqlite.js';
