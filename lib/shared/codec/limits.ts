/** An error may be this large whatever `maxMessageBytes` says, so that a refusal always fits. */
export const ERROR_BYTES = 1 << 20;
