import { type Context, throwIfCancelled } from '../../support/context';
import { hasCode } from '../../support/errors';
import type { HttpClient, HttpRequest } from '../http/client';
import type { HttpResponse } from '../http/response';
import { UntrustedCertificate } from '../http/failures';
import { type Login, type OciLocation, isLoopback } from '../location';
import { tokenAuthorization } from '../token';
import { answerChallenge } from './challenge';
import { DOCKER_HUB_API, dockerLogin, isDockerHub } from './docker-login';
import { withReason } from './refusal';

/** Sends requests to one repository of an OCI registry, and logs in when the registry asks. */
export class Repository {
  private root: Promise<URL> | undefined;
  private login: Promise<Login | null> | undefined;
  private authorization: string | null;

  constructor(
    private readonly location: OciLocation,
    private readonly actions: 'pull' | 'pull,push',
    private readonly http: HttpClient,
    private readonly context: Context,
  ) {
    this.authorization = tokenAuthorization(location, context);
  }

  /** Sends a request to `target`: a path within the repository, or a URL that the registry gave. */
  async send(target: string | URL, request: HttpRequest = {}): Promise<HttpResponse> {
    const { location, http, context } = this;
    const { origin } = await (this.root ??= this.findRoot());
    const url = new URL(target, `${origin}/v2/${location.repository}/`);
    const attempt = async (): Promise<HttpResponse> => {
      const { authorization } = this;
      const credentials = authorization ? { origin, authorization } : null;
      const response = await http.send(url, { ...request, credentials });
      const login = location.login ?? (await this.login) ?? null;
      return withReason(response, { login, authorization }, context);
    };
    const response = await attempt();
    // Only a 401 from the registry itself is answered. Another host, such as one that a redirect
    // led to, must not be given the registry's login.
    if (response.status !== 401 || response.url.origin !== origin) return response;
    response.discard();
    const login =
      location.login ?? (await (this.login ??= dockerLogin(location.url.host, context)));
    const scope = `repository:${location.repository}:${this.actions}`;
    const answer = await answerChallenge(response, { login, scope }, http, context);
    if (answer === null) return response;
    this.authorization = answer;
    return attempt();
  }

  /**
   * Returns the registry's root URL. For a registry on this machine that does not answer HTTPS, it
   * falls back to plain HTTP, as Docker does.
   */
  private async findRoot(): Promise<URL> {
    const { url } = this.location;
    if (isDockerHub(url.host)) return new URL(`https://${DOCKER_HUB_API}`);
    if (url.protocol === 'http:' || !isLoopback(url)) return url;
    try {
      (await this.http.send(new URL('/v2/', url))).discard();
      return url;
    } catch (error) {
      throwIfCancelled(this.context);
      if (error instanceof UntrustedCertificate || !hasCode(error, 'download-failed')) throw error;
      return new URL(`http://${url.host}`);
    }
  }
}
