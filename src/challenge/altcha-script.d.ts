/** ALTCHA's widget and its worker, each with its licence in front. scripts/embed.mjs writes the module. */
export declare const ALTCHA_SCRIPT: string;
export declare const ALTCHA_WORKER: string;
