"""What the bytes of the one-way wire are."""
