/** Debian's Django with its admin site. It takes the user from X-Forwarded-User, and "mona" is a superuser. */
import { loopbackUrl, PYTHON, startProgram } from "./program.ts";
import { scratchFolder } from "./tools.ts";

const PROJECT = `
import json, sys
import django
from django.conf import settings

settings.configure(ROOT_URLCONF=__name__, **json.loads(sys.argv[2]))
django.setup()

from django.contrib import admin
from django.contrib.auth.middleware import RemoteUserMiddleware
from django.contrib.auth.models import User
from django.core.management import call_command
from django.urls import path

class ForwardedUser(RemoteUserMiddleware):
    header = "HTTP_X_FORWARDED_USER"

urlpatterns = [path("admin/", admin.site.urls)]

call_command("migrate", verbosity=0)
User.objects.create_superuser("mona")
call_command("runserver", sys.argv[1], "--noreload", "--insecure")
`;

const contrib = (...names) => names.map((name) => `django.contrib.${name}`);

const SETTINGS = {
  SECRET_KEY: "a key for tests",
  ALLOWED_HOSTS: ["*"],
  SECURE_PROXY_SSL_HEADER: ["HTTP_X_FORWARDED_PROTO", "https"],
  STATIC_URL: "/static/",
  DATABASES: { default: { ENGINE: "django.db.backends.sqlite3", NAME: "site.sqlite3" } },
  INSTALLED_APPS: contrib("admin", "auth", "contenttypes", "sessions", "messages", "staticfiles"),
  AUTHENTICATION_BACKENDS: contrib("auth.backends.RemoteUserBackend"),
  MIDDLEWARE: [
    "django.middleware.csrf.CsrfViewMiddleware",
    ...contrib("sessions.middleware.SessionMiddleware", "auth.middleware.AuthenticationMiddleware"),
    "__main__.ForwardedUser",
    ...contrib("messages.middleware.MessageMiddleware"),
  ],
  TEMPLATES: [
    {
      BACKEND: "django.template.backends.django.DjangoTemplates",
      APP_DIRS: true,
      OPTIONS: {
        context_processors: [
          "django.template.context_processors.request",
          ...contrib("auth.context_processors.auth", "messages.context_processors.messages"),
        ],
      },
    },
  ],
};

/** `settings` are Django's own, such as `{ USE_X_FORWARDED_HOST: true }`. */
export async function startDjango(settings = {}) {
  const { folder, save } = scratchFolder();
  const url = await loopbackUrl();
  const args = [save("project.py", PROJECT), new URL(url).host, JSON.stringify({ ...SETTINGS, ...settings })];
  return { url, ...(await startProgram(PYTHON, args, { url, cwd: folder })) };
}

/** Fills in the admin's form for a new group and saves it. Returns the status of Django's answer, 302 when it is saved. */
export async function addGroup(page, siteUrl, name) {
  await page.goto(`${siteUrl}/admin/auth/group/add/`);
  await page.getByLabel("Name:").fill(name);
  const answer = page.waitForResponse((response) => response.request().method() === "POST");
  await page.locator("[name=_save]").click();
  return (await answer).status();
}
