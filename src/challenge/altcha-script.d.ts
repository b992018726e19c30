/** ALTCHA's widget, with its licence in front. scripts/embed.mjs writes the module. */
export declare const ALTCHA_SCRIPT: string;
