/** A response whose body has not been read yet. The caller must read or discard it. */
export interface HttpResponse {
  /** The URL that gave this response, after redirects. */
  url: URL;
  status: number;
  /** An OCI registry's explanation of a failure, starting with its error code. */
  reason?: string;
  header: (name: string) => string | undefined;
  /** The raw bytes of the body, which are not decoded according to Content-Encoding. */
  body: AsyncIterable<Buffer>;
  discard: () => void;
}
