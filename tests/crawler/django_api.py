"""A Django REST framework project in one file: 95 users, in each of its styles of pagination."""

import sys

import django
from django.conf import settings
from django.core.management import call_command
from django.urls import path

settings.configure(
    SECRET_KEY="for tests",
    ALLOWED_HOSTS=["127.0.0.1"],
    ROOT_URLCONF=__name__,
    INSTALLED_APPS=["django.contrib.contenttypes", "django.contrib.auth", "rest_framework"],
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": "db"}},
    REST_FRAMEWORK={"PAGE_SIZE": 10, "DEFAULT_PAGINATION_CLASS": "builtins.object"},
)
django.setup()

from django.contrib.auth.models import User  # noqa: E402
from rest_framework import generics, pagination, serializers  # noqa: E402


class Serializer(serializers.ModelSerializer):
    class Meta:
        model, fields = User, ("id", "username")


class ById(pagination.CursorPagination):
    ordering = "id"


STYLES = {
    "number": pagination.PageNumberPagination,
    "offset": pagination.LimitOffsetPagination,
    "cursor": ById,
}
users = {"queryset": User.objects.order_by("id"), "serializer_class": Serializer}
urlpatterns = [
    path(name, generics.ListAPIView.as_view(pagination_class=style, **users))
    for name, style in STYLES.items()
]

call_command("migrate", verbosity=0)
User.objects.bulk_create(User(id=number, username=f"u{number}") for number in range(1, 96))
call_command("runserver", f"127.0.0.1:{sys.argv[1]}", use_reloader=False)
