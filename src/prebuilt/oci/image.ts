// Defines how a prebuilt backend is stored as an OCI image. The backend's archive and its signature
// are the layers. An annotation holds JSON that describes the archive, in the format of the
// manifest.json with which a registry folder lists its archives.
import { createHash } from 'node:crypto';
import * as v from 'valibot';
import { RgpuError } from '../../support/errors';
import { type Artifact, FORMAT_VERSION, parseDocument, parseManifest } from '../formats';
import { SIGNATURE_SUFFIX } from '../signature';

export const IMAGE_TYPE = 'application/vnd.oci.image.manifest.v1+json';
/**
 * This is the config type of an ordinary container image. We do not use a type of our own, because
 * registries that predate OCI artifacts would refuse it.
 */
const CONFIG_TYPE = 'application/vnd.oci.image.config.v1+json';
const ARCHIVE_TYPE = 'application/vnd.rgpu-toolchain.backend.v1';
const SIGNATURE_TYPE = 'application/vnd.rgpu-toolchain.minisig.v1';
const MANIFEST_ANNOTATION = 'rgpu-toolchain.manifest';
const TITLE_ANNOTATION = 'org.opencontainers.image.title';

const ImageSchema = v.object({
  layers: v.array(
    v.object({
      mediaType: v.string(),
      digest: v.pipe(v.string(), v.regex(/^sha256:[0-9a-f]{64}$/)),
    }),
  ),
  annotations: v.object({ [MANIFEST_ANNOTATION]: v.string() }),
});

export function digestOf(bytes: Buffer): string {
  return `sha256:${createHash('sha256').update(bytes).digest('hex')}`;
}

interface Layer {
  mediaType: string;
  digest: string;
  size: number;
  annotations: Record<string, string>;
}

function layer(mediaType: string, digest: string, size: number, title: string): Layer {
  return { mediaType, digest, size, annotations: { [TITLE_ANNOTATION]: title } };
}

export function writeImage(
  artifact: Artifact,
  signature: Buffer | null,
): { image: Buffer; config: Buffer } {
  const { url, sha256, size } = artifact;
  const layers = [layer(ARCHIVE_TYPE, `sha256:${sha256}`, size, url)];
  if (signature) {
    layers.push(
      layer(SIGNATURE_TYPE, digestOf(signature), signature.length, url + SIGNATURE_SUFFIX),
    );
  }
  const rootfs = { type: 'layers', diff_ids: layers.map(({ digest }) => digest) };
  const config = Buffer.from(JSON.stringify({ architecture: 'unknown', os: 'unknown', rootfs }));
  const manifest = JSON.stringify({ formatVersion: FORMAT_VERSION, artifacts: [artifact] });
  const image = {
    schemaVersion: 2,
    mediaType: IMAGE_TYPE,
    config: { mediaType: CONFIG_TYPE, digest: digestOf(config), size: config.length },
    layers,
    annotations: { [MANIFEST_ANNOTATION]: manifest },
  };
  return { image: Buffer.from(JSON.stringify(image)), config };
}

export function readImage(
  json: string,
  name: string,
): { artifacts: Artifact[]; signatureDigest: string | null } {
  const hint = 'push it again with `rgpu-toolchain publish`';
  const invalid = (message: string): RgpuError => new RgpuError('registry-invalid', message, hint);
  const { layers, annotations } = parseDocument(ImageSchema, json, name, invalid);
  return {
    artifacts: parseManifest(annotations[MANIFEST_ANNOTATION], name).artifacts,
    signatureDigest: layers.find(({ mediaType }) => mediaType === SIGNATURE_TYPE)?.digest ?? null,
  };
}
