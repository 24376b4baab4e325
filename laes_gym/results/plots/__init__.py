"""Pictures of results. Nothing else imports Matplotlib before it draws."""
