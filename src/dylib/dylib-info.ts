// Apart from the parsers, so that the library's types do not need Node's.
export interface DylibInfo {
  /** As `rustc -V` prints it. */
  rustcVersion: string;
  metadataVersion: number;
  /** The file format and its number for the processor, such as `elf-62`. */
  machine: string;
}
